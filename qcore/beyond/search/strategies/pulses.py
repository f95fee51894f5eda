"""Few pulses in free time, where every pulse is periodic, as those of exchange-only spin qubits are.

The short exact sequences are isolated, and nothing leads to them from an inexact sequence of their own length. So a
*run* makes a longer brick wall exact, and then goes from one exact sequence to the next, dropping pulses on the way.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import NamedTuple

import numpy as np

from qcore.beyond.search import costs
from qcore.beyond.search.drafts import Candidate, Draft, values_of
from qcore.beyond.search.marquardt import unbounded_marquardt
from qcore.beyond.search.pulse_rules import PulseRules
from qcore.beyond.search.request import Deadline
from qcore.beyond.search.space import Archive
from qcore.beyond.search.state import Strategy
from qcore.beyond.search.tuner import Account, Tuner
from qcore.beyond.search.workers import own_copy

_STRANDS = 4  # each needs a whole run to be of use, so there are fewer than of the walkers
_SHARE = 0.9  # of the work
_FIRST_ROUND = 1e6  # work
_ROUND = 3e6
_EXACT = 1e-14  # above the floor
_FIRST_WALL = 0.2  # pulses for each parameter: a wall that can only just be made exact prunes to the fewest
_LONGEST_WALL = 1.5
_GROWTH = (0.1, 1.002)  # added to the wall's length and multiplied with it, after a start that did not become exact
_NEXT_WALL = (0.8, 1.6)  # after a run, of that length and of the run's fewest pulses; the smaller counts
_FAILED_DROPS = 3
_MOVABLE = 1e-4  # the share of a pulse in the directions that keep a sequence exact
_SLIGHT = 0.01  # of a period
_PATIENCE = 8  # evaluations without a gain that end a run, for each pair of pulses
_LONG_RUN = 26  # pulses, from which the patience grows no more
_UPHILL = 0.15  # the chance of accepting one pulse more


@dataclass
class _Strand:
    """What a strand carries from one round to the next."""

    rng: Random
    wall: float  # the length of its next start
    current: Draft | None = None
    best: Draft | None = None  # of this run
    last_gain: int = 0  # in evaluations
    account: Account = field(default_factory=Account)


class _Report(NamedTuple):
    strand: _Strand
    found: list[Candidate]
    ends: list[Draft | None]  # the best of each finished run; None if not even the longest wall became exact
    moves: int


class PeriodicPulses(Strategy):
    def applies(self) -> bool:
        space = self.state.archive.space
        if space.dynamics.constraint_count is None or space.parameters <= costs.SHORT:
            return False
        return space.pulse_rules is not None and len(space.pulse_rules.periods) > 1

    def run(self) -> Iterator[None]:
        state = self.state
        rules = state.archive.space.pulse_rules
        assert rules is not None
        parameters = state.archive.space.parameters
        wanted = _wanted(state.archive)
        strands = [_Strand(Random(state.rng.getrandbits(64)), _FIRST_WALL * parameters) for _ in range(_STRANDS)]
        if wanted > parameters:  # so long a wall is sure to give an answer
            strands[0].wall = _LONGEST_WALL * parameters
        work = _SHARE * state.work - state.account.work
        spent = 0.0
        counts: list[float] = []  # the pulses with which each run ended
        while spent < work and not state.is_over and not self._is_settled(counts):
            step = _ROUND if spent else _FIRST_ROUND
            spent += step
            calls = [partial(_round, strand, state.archive, rules, spent / _STRANDS) for strand in strands]
            evaluations = sum(strand.account.evaluations for strand in strands)
            reports = state.workers.run(calls, state.request.deadline, min(spent / work, 1))
            strands = [report.strand for report in reports]
            state.account.work += step
            state.account.evaluations += sum(strand.account.evaluations for strand in strands) - evaluations
            for report in reports:
                state.moves += report.moves
                counts += [math.inf if end is None else len(end.patterns) for end in report.ends]
                for candidate in report.found:
                    state.archive.add(candidate)
            yield
        self._hand_over(counts + [len(strand.best.patterns) for strand in strands if strand.best is not None])

    def _is_settled(self, counts: list[float]) -> bool:
        """Whether so many runs in a row have gained nothing that no further one is likely to."""
        return bool(counts) and len(counts) - 1 - counts.index(min(counts)) >= self.state.evidence.needed

    def _hand_over(self, counts: list[float]) -> None:
        """End the search if the walkers could not do better. Otherwise they go on from the best schedule."""
        state = self.state
        best = state.archive.best
        fewest = len(best.draft.patterns)
        if state.archive.is_solved and fewest < state.archive.space.parameters and not state.request.every_tv:
            agreeing = sum(count <= fewest for count in counts)
            state.remark = f"{agreeing} of {len(counts)} independent runs got down to {fewest} pulses."
            state.has_given_up = True
        else:
            state.starts.append(best.draft)


def _wanted(archive: Archive) -> int:
    """The most pulses with which an exact sequence would be a gain."""
    tv = archive.budget() if archive.is_solved else archive.space.max_tv
    return min(tv // 2 + 1, archive.space.max_segments)


def _round(strand: _Strand, archive: Archive, rules: PulseRules, until: float, deadline: Deadline) -> _Report:
    """One round of a strand, on its own copy of the archive."""
    own = own_copy(archive)
    walk = _Walk(strand, Tuner(own, strand.account, strand.rng, math.inf, deadline), rules)
    moves = 0
    while strand.account.work < until and walk.tuner.may_go_on() and own.budget() >= 0:
        walk.step()
        moves += 1
    return _Report(strand, own.found_since(archive), walk.ends, moves)


class _Walk:
    def __init__(self, strand: _Strand, tuner: Tuner, rules: PulseRules) -> None:
        self.tuner = tuner
        self.ends: list[Draft | None] = []
        self._strand = strand
        self._rng = strand.rng
        self._rules = rules
        self._space = tuner.space
        self._half_period = max(rules.periods.values()) / 2

    def step(self) -> None:
        strand = self._strand
        if strand.current is None or strand.best is None:
            self._start()
            return
        exact = self._exact(self._rules.shaken(strand.current, self._rng))
        if exact is not None:
            self._consider(self._pruned(exact))
        patience = _PATIENCE * min(len(strand.best.patterns), _LONG_RUN) ** 2
        if strand.account.evaluations - strand.last_gain > patience:
            self._finish(strand.best)

    def _start(self) -> None:
        strand = self._strand
        longest = _LONGEST_WALL * self._space.parameters
        exact = self._exact(self._rules.brick_wall(round(strand.wall), self._rng))
        if exact is not None:
            self._consider(self._pruned(exact))
        elif strand.wall >= longest:
            self.ends.append(None)
        else:
            strand.wall = min((strand.wall + _GROWTH[0]) * _GROWTH[1], longest)

    def _consider(self, draft: Draft) -> None:
        strand = self._strand
        self._offer(draft)
        cost = self._cost(draft)
        if strand.current is None or cost <= self._cost(strand.current) + (self._rng.random() < _UPHILL):
            strand.current = draft
        if strand.best is None or cost < self._cost(strand.best) - _SLIGHT:
            strand.best = draft
            strand.last_gain = strand.account.evaluations

    def _finish(self, best: Draft) -> None:
        """End a run. If its sequence is too long, the nearest one that is allowed may still be the best known."""
        strand = self._strand
        self.ends.append(best)
        strand.wall = min(_NEXT_WALL[0] * strand.wall, _NEXT_WALL[1] * len(best.patterns)) + 1
        strand.current = strand.best = None
        while len(best.patterns) > max(1, _wanted(self.tuner.archive)) and self.tuner.may_go_on():
            shorter = [self._tuned(self._rules.without(best, s)) for s in self._lightest(best)[:_FAILED_DROPS]]
            best, _ = min(shorter, key=lambda tuned: tuned[1])
        self._offer(best)

    def _cost(self, draft: Draft) -> float:
        """The pulses that are too many, where half a period beyond the time limit counts as one."""
        overrun = sum(self._playable(draft).durations) - self._space.timing.duration
        return max(0, len(draft.patterns) - _wanted(self.tuner.archive)) + max(0.0, overrun) / self._half_period

    def _offer(self, draft: Draft) -> None:
        """The tuner makes it obey the other limits, and keeps it if it is the best."""
        if 0 < len(draft.patterns) <= _wanted(self.tuner.archive) + self.tuner.archive.is_solved:  # it may be quicker
            self.tuner.optimize(self._playable(draft), aims_at_exact=True)

    def _playable(self, draft: Draft) -> Draft:
        return self._rules.at_least(draft, self._space.timing.dwell)

    def _pruned(self, draft: Draft) -> Draft:
        """Drop pulses for as long as the rest can be made exact again."""
        while len(draft.patterns) > 1:
            attempts = (self._exact(self._rules.without(draft, s)) for s in self._droppable(draft)[:_FAILED_DROPS])
            shorter = next(filter(None, attempts), None)
            if shorter is None:
                break
            draft = shorter
        return draft

    def _droppable(self, draft: Draft) -> list[int]:
        """The pulses that can change while the sequence stays exact, with those first that would soonest vanish."""
        self.tuner.pay(costs.marquardt_work(self.tuner.dynamics, len(draft.patterns)))
        chain = self.tuner.dynamics.chain(values_of(draft.patterns, self._space.controls))
        _, _, jacobian = chain.linearize(np.array(draft.durations))
        sizes, directions = np.linalg.eigh(jacobian @ jacobian.T)
        freedoms = (directions[:, sizes < 1e-6 * sizes[-1]] ** 2).sum(axis=1).tolist()
        bids = {}
        for s, weight in enumerate(self._rules.weights(draft)):
            if freedoms[s] > _MOVABLE or weight < _SLIGHT:
                bids[s] = weight / math.sqrt(freedoms[s] + _MOVABLE) * self._rng.uniform(0.3, 1)
        return sorted(bids, key=bids.__getitem__)

    def _lightest(self, draft: Draft) -> list[int]:
        return np.argsort(self._rules.weights(draft), kind="stable").tolist()

    def _exact(self, draft: Draft) -> Draft | None:
        tuned, objective = self._tuned(draft)
        return tuned if objective <= self.tuner.dynamics.floor + _EXACT and tuned.patterns else None

    def _tuned(self, draft: Draft) -> tuple[Draft, float]:
        if not draft.patterns:
            return draft, math.inf
        dynamics = self.tuner.dynamics
        chain = dynamics.chain(values_of(draft.patterns, self._space.controls))
        paying = partial(self.tuner.pay, costs.marquardt_work(dynamics, len(draft.patterns)))
        paying()
        durations, objective = unbounded_marquardt(
            chain, np.array(draft.durations), dynamics.floor + _EXACT / 10, paying
        )
        return self._rules.simplified(Draft(draft.patterns, durations.tolist())), objective
