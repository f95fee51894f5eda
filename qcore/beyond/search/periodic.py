"""Few pulses in free time, where every pulse is periodic, as those of exchange-only spin qubits are.

The short exact sequences are isolated, and nothing leads to them from an inexact sequence of their own length. So a
*run* makes a longer sequence exact, and then goes from one exact sequence to the next, dropping pulses on the way.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from qcore.beyond.drafts import Draft
from qcore.beyond.endings import MACHINE_PRECISION
from qcore.beyond.search.archive import Archive
from qcore.beyond.search.estimates import SHORT
from qcore.beyond.search.periods import Periods
from qcore.beyond.search.state import Search
from qcore.beyond.search.tuner import Tuner
from qcore.beyond.search.walk import Walker, rounds
from qcore.beyond.tune.marquardt import Coordinates, marquardt
from qcore.evolution import dynamics_of

_RUNNERS = 4  # each needs a whole run to be of use, so there are fewer than of the other walkers
_SHARE = 0.9  # of the work
_EXACT = MACHINE_PRECISION / 10  # above the floor
_LENGTHS = (0.2, 1.5)  # of a start, in pulses for each parameter: one that can only just be made exact prunes best
_GROWTH = 0.15  # pulses that a start gains after one that did not become exact
_SHRINKING = 0.8  # of its length after a run
_FAILED_DROPS = 3
_MOVABLE = 1e-4  # the share of a pulse in the directions that keep a sequence exact
_FLAT = 1e-6  # of the largest curvature: such a direction
_SLIGHT = 0.01  # of a period
_PATIENCE = 8  # evaluations without a gain that end a run, for each pair of pulses
_UPHILL = 0.15  # the chance of accepting one pulse more


def drop_periodic_pulses(search: Search) -> None:
    """If it applies, search in runs. That ends the search if the other walkers could not do better."""
    archive = search.archive
    parameters = archive.estimates.parameters
    periods = archive.periods
    has_equations = dynamics_of(search.problem).constraint_count is not None
    if periods is None or len(periods.periods) < 2 or parameters <= SHORT or not has_equations:
        return
    shortest, longest = _LENGTHS
    runners = [_Runner(search, periods, shortest * parameters) for _ in range(_RUNNERS)]
    if _wanted(archive) > parameters:  # so long a start is sure to give an answer
        runners[0].length = longest * parameters
    counts: list[float] = []  # the pulses with which each run ended
    for _ in rounds(search, runners, _SHARE * search.work - search.account.work):
        for runner in runners:
            counts += runner.ends
            runner.ends = []
        if counts and len(counts) - 1 - counts.index(min(counts)) >= search.needed:  # runs in a row without a gain
            break
    counts += [len(runner.best.patterns) for runner in runners if runner.best is not None]
    fewest = len(archive.best.draft.patterns)
    if archive.is_solved and fewest < parameters and not search.every_tv:
        agreeing = sum(count <= fewest for count in counts)
        search.remark = f"{agreeing} of {len(counts)} independent runs got down to {fewest} pulses."
        search.has_given_up = True
    else:
        search.starts.append(archive.best.draft)


def _wanted(archive: Archive) -> int:
    """The most pulses with which an exact sequence would be a gain."""
    tv = archive.budget if archive.is_solved else archive.max_tv
    return min(tv // 2 + 1, archive.most_segments)


class _Runner(Walker):
    """`length` is that of its next start. `ends` has the pulses of each finished run, or infinity if it found none."""

    def __init__(self, search: Search, periods: Periods, length: float) -> None:
        super().__init__(search)
        self.length = length
        self.ends: list[float] = []
        self.best: Draft | None = None  # of this run
        self._current: Draft | None = None
        self._periods = periods
        self._fruitless = 0  # evaluations since the last gain

    def steps(self, tuner: Tuner) -> Iterator[None]:
        rng = self.account.rng
        longest = _LENGTHS[1] * tuner.archive.estimates.parameters
        while True:
            if self._current is None:
                exact = self._exact(tuner, self._periods.layered(round(self.length), rng))
            else:
                exact = self._exact(tuner, self._periods.shaken(self._current, rng))
            if exact is not None:
                self._consider(tuner, self._pruned(tuner, exact))
            if self.best is None and self.length >= longest:
                self.ends.append(math.inf)
            elif self.best is None:
                self.length = min(self.length + _GROWTH, longest)
            elif self._fruitless > _PATIENCE * min(len(self.best.patterns), SHORT + 2) ** 2:
                self._finish(tuner, self.best)
            yield

    def _consider(self, tuner: Tuner, draft: Draft) -> None:
        self._offer(tuner, draft)
        excess = self._excess(tuner, draft)
        slack = self.account.rng.random() < _UPHILL
        if self._current is None or excess <= self._excess(tuner, self._current) + slack:
            self._current = draft
        if self.best is None or excess < self._excess(tuner, self.best) - _SLIGHT:
            self.best = draft
            self._fruitless = 0

    def _finish(self, tuner: Tuner, best: Draft) -> None:
        """End a run. If its sequence is too long, the nearest one that is allowed may still be the best known."""
        self.ends.append(len(best.patterns))
        self.length = _SHRINKING * min(self.length, 2 * len(best.patterns)) + 1
        self._current = self.best = None
        while len(best.patterns) > max(1, _wanted(tuner.archive)) and tuner.may_go_on():
            lightest = np.argsort(self._periods.weights(best), kind="stable")[:_FAILED_DROPS]
            shorter = [self._tuned(tuner, self._periods.without(best, s)) for s in lightest]
            best, _ = min(shorter, key=lambda tuned: tuned[1])
        self._offer(tuner, best)

    def _excess(self, tuner: Tuner, draft: Draft) -> float:
        """The pulses that are too many, where half a period beyond the time limit counts as one."""
        overrun = self._periods.at_least(draft, tuner.limits.min_dwell).duration - tuner.limits.duration
        half_periods = 2 * overrun / max(self._periods.periods.values())
        return max(0, len(draft.patterns) - _wanted(tuner.archive)) + max(0.0, half_periods)

    def _offer(self, tuner: Tuner, draft: Draft) -> None:
        """The tuner makes it obey the other limits, and keeps it if it is the best."""
        if 0 < len(draft.patterns) <= _wanted(tuner.archive) + tuner.archive.is_solved:  # it may be quicker
            tuner.tune(self._periods.at_least(draft, tuner.limits.min_dwell), aims_at_exact=True)

    def _pruned(self, tuner: Tuner, draft: Draft) -> Draft:
        """Drop pulses for as long as the rest can be made exact again."""
        while len(draft.patterns) > 1:
            places = self._droppable(tuner, draft)[:_FAILED_DROPS]
            shorter = next(filter(None, (self._exact(tuner, self._periods.without(draft, s)) for s in places)), None)
            if shorter is None:
                break
            draft = shorter
        return draft

    def _droppable(self, tuner: Tuner, draft: Draft) -> list[int]:
        """The pulses that can change while the sequence stays exact, with those first that would soonest vanish."""
        self._pay(tuner, draft)
        _, _, jacobian = tuner.general_chain(draft.patterns).linearize(np.array(draft.durations))
        sizes, directions = np.linalg.eigh(jacobian @ jacobian.T)
        freedoms = (directions[:, sizes < _FLAT * sizes[-1]] ** 2).sum(axis=1).tolist()
        bids = {}
        for s, weight in enumerate(self._periods.weights(draft)):
            if freedoms[s] > _MOVABLE or weight < _SLIGHT:
                bids[s] = weight / math.sqrt(freedoms[s] + _MOVABLE) * self.account.rng.uniform(1, 3)
        return sorted(bids, key=bids.__getitem__)

    def _exact(self, tuner: Tuner, draft: Draft) -> Draft | None:
        tuned, objective = self._tuned(tuner, draft)
        return tuned if objective <= tuner.dynamics.floor + _EXACT and tuned.patterns else None

    def _tuned(self, tuner: Tuner, draft: Draft) -> tuple[Draft, float]:
        """A duration may pass through 0 on the way, since a whole period does nothing."""
        if not draft.patterns:
            return draft, math.inf
        self._pay(tuner, draft)
        coordinates = Coordinates(tuner.general_chain(draft.patterns), np.array(draft.durations))
        goal = tuner.dynamics.floor + _EXACT / 4
        durations, objective = marquardt(coordinates, goal, 0.0, partial(self._pay, tuner, draft))
        return self._periods.simplified(Draft(draft.patterns, durations.tolist())), objective

    def _pay(self, tuner: Tuner, draft: Draft) -> bool:
        self._fruitless += 1
        return tuner.pay(tuner.archive.estimates.marquardt_work(len(draft.patterns)))
