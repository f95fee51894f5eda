"""The best durations for one sequence, within the limits and on an account of work."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from random import Random

import numpy as np

from qcore._support.arrays import Array
from qcore._support.interrupts import poll
from qcore.beyond.search import costs
from qcore.beyond.search.clock import BEAM, snap
from qcore.beyond.search.crossing import Crossing
from qcore.beyond.search.drafts import Candidate, Draft, values_of
from qcore.beyond.search.idle import IdleAtTheEnd
from qcore.beyond.search.marquardt import SLIVER, least_squares, marquardt
from qcore.beyond.search.newton import descend, newton, scratch_for
from qcore.beyond.search.request import Deadline
from qcore.beyond.search.space import MACHINE_PRECISION, Archive
from qcore.beyond.search.timing import Timing
from qcore.evolution import Chain
from qcore.evolution.small import IDLE, SmallChain, small_chains

_SNAPS = 3  # of one optimum; each draws another model, and further ones seldom gain
_REMEMBERED_SNAPS = 2000
_HARMLESS = 1e-7  # a relative loss


@dataclass
class Account:
    """What one strand of a search has spent, and the optima that it has already put on the clock."""

    work: float = 0.0
    evaluations: int = 0
    snapped: dict[tuple[int, ...], tuple[int, Candidate]] = field(default_factory=dict)


def tune(chain: Chain, durations: Array, timing: Timing, rng: np.random.Generator) -> Array:
    """The durations near `durations` that `timing` allows and at which `chain` is lowest."""
    best, _ = newton(chain, durations, timing.dwell, math.inf, lambda: True)
    if timing.clock is None:
        return best
    ticks, _ = snap(chain, best, timing, rng)
    return ticks * timing.clock


class Tuner:
    """What it finds goes into `archive`. It breaks off when the account reaches `allowance`."""

    def __init__(self, archive: Archive, account: Account, rng: Random, allowance: float, deadline: Deadline) -> None:
        self.archive = archive
        self.account = account
        self.rng = rng
        self.allowance = allowance
        self.deadline = deadline
        self.space = archive.space
        self.dynamics = archive.space.dynamics
        self.small = small_chains(self.dynamics)
        self._costs: dict[tuple[int, bool], float] = {}

    def may_go_on(self) -> bool:
        """Whether work and time are left."""
        poll()
        return self.account.work < self.allowance and self.deadline.seconds_left > 0

    def is_late(self) -> bool:
        """Whether the time is up."""
        return self.deadline.seconds_left <= 0

    def pay(self, work: float, evaluations: int = 1) -> bool:
        """Put `evaluations` of this `work` each on the account, and say whether it may go on."""
        self.account.work += work * evaluations
        self.account.evaluations += evaluations
        return self.may_go_on()

    def chain(self, patterns: list[int], *, hessian: bool = True) -> Chain:
        """The fastest chain for this sequence."""
        return self._small_chain(patterns, hessian) or self.dynamics.chain(values_of(patterns, self.space.controls))

    def value(self, draft: Draft) -> float:
        """The objective of `draft` as it is."""
        self.pay(costs.CHANGE + self.cost(len(draft.patterns), hessian=False))
        return self.chain(draft.patterns, hessian=False).value(np.array(draft.durations))

    def slopes(self, draft: Draft) -> list[float]:
        """The gradient of that objective in the durations."""
        self.pay(costs.MOVE + 2 * self.cost(len(draft.patterns), hessian=False))
        _, gradient = self.chain(draft.patterns, hessian=False).value_and_gradient(np.array(draft.durations))
        return list(gradient.tolist())

    def cost(self, segments: int, *, hessian: bool) -> float:
        """The work of one evaluation."""
        key = (segments, hessian)
        if key not in self._costs:
            self._costs[key] = costs.chain_work(self.dynamics, segments, hessian=hessian)
        return self._costs[key]

    def optimize(
        self, draft: Draft, threshold: float | None = None, *, aims_at_exact: bool = False, keeps_order: bool = False
    ) -> Candidate:
        """A local optimum. One that stays above `threshold` is not wanted, and may be unfinished or infinite.

        In a long sequence, switches of different controls may pass each other, unless it `keeps_order`.
        """
        self.account.work += costs.MOVE + len(draft.patterns)
        # Whatever could enter the archive is worth finishing.
        wanted = threshold or 0.0
        tv = draft.tv
        known = self.archive.by_tv.get(tv)
        if known is not None and not aims_at_exact:
            wanted = max(wanted, known.objective)
        start = Draft(draft.patterns, self.space.timing.fitted(draft.durations))
        is_long = self._is_for_marquardt(len(start.patterns), aims_at_exact)
        if is_long and not keeps_order and self.space.may_cross(tv):
            tuned, objective = self._descend_crossing(start, wanted)
        else:
            durations, objective = self.descend(start, wanted, aims_at_exact=aims_at_exact)
            tuned = Draft(start.patterns, durations)
        draft = tuned.merged()
        if is_long and self.space.timing.clock is None and self._may_be_the_answer(objective, tv):
            draft, objective = self._without_slivers(draft, objective)
        if draft is not tuned:
            tv = draft.tv
        if self.space.timing.clock is None:
            if self.space.pulse_rules is not None:
                draft = self.space.pulse_rules.without_whole_periods(draft, self.space.timing.dwell)
            candidate = Candidate(draft, objective, tv)
        elif threshold is not None and objective > wanted:
            return Candidate(draft, math.inf, tv)
        else:
            candidate = self._on_the_clock(draft)
        self.archive.add(candidate)
        return candidate

    def descend(self, draft: Draft, threshold: float, *, aims_at_exact: bool = False) -> tuple[list[float], float]:
        """The durations of the nearest minimum, whatever the clock, and its objective.

        Their sum stays the same, unless time is free.
        """
        timing = self.space.timing
        if not timing.is_free:
            return self._descend(draft.patterns, draft.durations, threshold, aims_at_exact)
        durations, objective = self._descend(
            draft.patterns, timing.with_idle(draft.durations), threshold, aims_at_exact
        )
        used = timing.without_idle(durations)
        if used[0] != durations[0]:
            objective = self.value(Draft(draft.patterns, used))
        return used, objective

    def _descend(
        self, patterns: list[int], start: list[float], threshold: float, aims_at_exact: bool
    ) -> tuple[list[float], float]:
        space = self.space
        dwell = space.timing.dwell
        count = len(patterns)
        if self._is_for_marquardt(count, aims_at_exact):
            chain = self.dynamics.chain(values_of(patterns, space.controls))
            if space.timing.is_free:
                chain = IdleAtTheEnd(chain)
            paying = self._paying(costs.marquardt_work(self.dynamics, count))
            durations, objective = marquardt(chain, np.array(start), dwell, self._goal(count), threshold, paying)
            return durations.tolist(), objective
        chain = self._whole_chain(patterns)
        work = self.cost(count, hessian=True)
        if isinstance(chain, SmallChain) and chain.is_brief:
            scratch = scratch_for(len(start))
            found, objective, evaluations = descend(chain.tables, chain.route, start, dwell, threshold, scratch)
            self.account.work += work * evaluations
            self.account.evaluations += evaluations
            return found, objective
        durations, objective = newton(chain, np.array(start), dwell, threshold, self._paying(work))
        return durations.tolist(), objective

    def _descend_crossing(self, draft: Draft, threshold: float) -> tuple[Draft, float]:
        """The nearest minimum, with the switches in whatever order it has them."""
        count = draft.tv + 1
        crossing = Crossing(self.dynamics, draft, self.space.controls)
        paying = self._paying(costs.CROSSING * costs.marquardt_work(self.dynamics, count))
        roots, objective = least_squares(crossing, self._goal(count), threshold, paying)
        return crossing.draft(roots), objective

    def _may_be_the_answer(self, objective: float, tv: int) -> bool:
        return objective < self.archive.best_within(tv).objective

    def _without_slivers(self, draft: Draft, objective: float) -> tuple[Draft, float]:
        """Levenberg-Marquardt only shrinks a segment that should go. Drop such segments, if that loses nothing."""
        if self.space.timing.dwell:
            return draft, objective
        acceptable = max(objective * (1 + _HARMLESS), self._goal(len(draft.patterns)))
        while True:
            shortest = SLIVER * sum(draft.durations) / len(draft.durations)
            kept = Draft(draft.patterns, [length * (length > shortest) for length in draft.durations]).merged()
            if len(kept.patterns) == len(draft.patterns):
                return draft, objective
            start = Draft(kept.patterns, self.space.timing.fitted(kept.durations))
            durations, value = self.descend(start, 0.0, aims_at_exact=True)
            if value > acceptable:
                return draft, objective
            draft = Draft(kept.patterns, durations).merged()
            objective = value

    def _is_for_marquardt(self, segments: int, aims_at_exact: bool) -> bool:
        is_long = segments > costs.LONG or (aims_at_exact and (self.small is None or segments > costs.SHORT))
        return is_long and self.dynamics.constraint_count is not None

    def _goal(self, segments: int) -> float:
        """The objective at which Levenberg-Marquardt ends."""
        space = self.space
        goal = max(self.dynamics.floor, space.least) + MACHINE_PRECISION / 20 * max(1, segments / 25)
        if space.stop_at is not None and space.timing.clock is None:
            return max(goal, 0.9 * space.stop_at)
        return goal

    def _whole_chain(self, patterns: list[int]) -> Chain:
        """The chain of the whole duration, which in free time ends with an idle segment."""
        if not self.space.timing.is_free:
            return self.chain(patterns)
        return self._small_chain([*patterns, IDLE], hessian=True) or IdleAtTheEnd(self.chain(patterns))

    def _small_chain(self, patterns: list[int], hessian: bool) -> Chain | None:
        if self.small is None or (hessian and len(patterns) > min(self.small.longest, costs.LONG)):
            return None
        return self.small.chain(patterns)

    def _on_the_clock(self, draft: Draft) -> Candidate:
        timing = self.space.timing
        assert timing.clock is not None
        count = len(draft.patterns)
        key = (*draft.patterns, *[round(duration / timing.clock) for duration in draft.durations])
        tries, best = self.account.snapped.get(key, (0, Candidate(draft, math.inf, 0)))
        lattice_work = costs.lattice_work(self.dynamics, count, BEAM)
        self.account.work += lattice_work
        if tries >= _SNAPS:
            return best
        would_overrun = lattice_work > costs.WORK_PER_SECOND * self.deadline.seconds_left  # nothing interrupts it
        if count > costs.LONG and would_overrun:
            draft = Draft(draft.patterns, timing.playable(np.array(draft.durations)).tolist()).merged()
            return Candidate(draft, self.value(draft), draft.tv) if draft.patterns else best
        work = self.cost(count, hessian=False)
        chain = self._whole_chain(draft.patterns)
        durations = timing.with_idle(draft.durations) if timing.is_free else draft.durations
        ticks, objective = snap(chain, np.array(durations), timing, self.rng, lambda n: self.pay(work, n))
        ticks = ticks[:count]
        if not ticks.any():  # a schedule cannot be empty
            ticks[0] = 1
            objective = self.value(Draft(draft.patterns, (ticks * timing.clock).tolist()))
        if objective < best.objective:
            patterns, whole = Draft(draft.patterns, ticks.tolist()).merged()
            draft = Draft(patterns, [length * timing.clock for length in whole])
            best = Candidate(draft, objective, draft.tv)
        if len(self.account.snapped) >= _REMEMBERED_SNAPS:
            self.account.snapped.clear()
        self.account.snapped[key] = (tries + 1, best)
        return best

    def _paying(self, work: float) -> Callable[[], bool]:
        self.pay(work)
        return lambda: self.pay(work)
