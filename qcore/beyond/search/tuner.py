"""Tune a sequence by the method that suits it, within the limits and on an account of work."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from random import Random

import numpy as np

from qcore._support.arrays import Array
from qcore._support.interrupts import poll, seconds_left
from qcore.beyond.drafts import Draft, values_of
from qcore.beyond.endings import MACHINE_PRECISION
from qcore.beyond.limits import INSTANT
from qcore.beyond.polytope import Polytope
from qcore.beyond.search.archive import SIGNIFICANT, Archive, Candidate
from qcore.beyond.search.estimates import LONG, MOVE_WORK, SHORT, WORK_PER_SECOND
from qcore.beyond.tune import IdleAtTheEnd
from qcore.beyond.tune.lattice import nearest_ticks
from qcore.beyond.tune.marquardt import SLIVER, Crossing, Roots, marquardt
from qcore.beyond.tune.newton import descend, newton
from qcore.evolution import Chain, dynamics_of
from qcore.evolution.small import SmallChain, SmallChains, small_chains

_Tuned = tuple[Draft, float]  # with its objective

_BELOW_THE_GOAL = 0.9  # the share of `stop_at` at which Levenberg-Marquardt ends


@dataclass
class Account:
    """The random numbers of one part of a search, and what it has spent."""

    rng: Random
    work: float = 0.0
    evaluations: int = 0
    moves: int = 0


class Tuner:
    """What it finds goes into `archive`. It breaks off when the `account` reaches `allowance`, or time is up."""

    def __init__(self, archive: Archive, account: Account, allowance: float = math.inf) -> None:
        self.archive = archive
        self.account = account
        self.allowance = allowance
        self.limits = archive.limits
        self.dynamics = dynamics_of(archive.problem)
        self._value_work = cache(archive.estimates.value_work)
        self._newton_work = cache(archive.estimates.newton_work)

    @cached_property
    def small(self) -> SmallChains | None:
        """The compiled chains, if the problem is small."""
        return small_chains(self.dynamics)

    def may_go_on(self) -> bool:
        """Whether time and work are left."""
        return poll() and self.account.work < self.allowance

    def pay(self, work: float, evaluations: int = 1) -> bool:
        """Put `evaluations` of this `work` each on the account, and say whether it may go on."""
        self.account.work += work * evaluations
        self.account.evaluations += evaluations
        return self.may_go_on()

    def chain(self, patterns: list[int], *, hessian: bool = False) -> Chain:
        """The fastest chain for this sequence."""
        small = self.small
        if small is None or (hessian and len(patterns) > min(small.longest, LONG)):
            return self.general_chain(patterns)
        return small.chain(patterns) or self.general_chain(patterns)

    def general_chain(self, patterns: list[int]) -> Chain:
        """The chain that has residuals, and that finds the very best free phases each time."""
        return self.dynamics.chain(values_of(patterns, self.limits.controls))

    def value(self, draft: Draft) -> float:
        """The objective of `draft` as it is."""
        self.pay(MOVE_WORK / 4 + self._value_work(len(draft.patterns)))
        return self.chain(draft.patterns).value(np.array(draft.durations))

    def slopes(self, draft: Draft) -> list[float]:
        """The gradient of that objective in the durations."""
        self.pay(MOVE_WORK + 2 * self._value_work(len(draft.patterns)))
        _, gradient = self.chain(draft.patterns).value_and_gradient(np.array(draft.durations))
        return list(gradient.tolist())

    def tune(
        self, draft: Draft, threshold: float | None = None, *, aims_at_exact: bool = False, keeps_order: bool = False
    ) -> Candidate:
        """A local optimum. One that stays above `threshold` is not wanted, and may be unfinished or infinite.

        In a long sequence, switches of different controls may pass each other, unless it `keeps_order`.
        """
        limits = self.limits
        archive = self.archive
        self.account.work += MOVE_WORK + len(draft.patterns)
        draft = limits.repaired(draft)
        wanted = threshold or 0.0
        known = archive.by_tv.get(draft.tv)
        if known is not None and not aims_at_exact:  # whatever could enter the archive is worth finishing
            wanted = max(wanted, known.objective)

        polytope = limits.polytope(draft.patterns)
        if polytope is not None:
            draft, objective = self._within(polytope, draft, wanted)
        elif self._is_for_marquardt(draft, aims_at_exact):
            draft, objective = self._by_marquardt(draft, wanted, keeps_order)
            if limits.shortest == 0 and objective < archive.best_within(draft.tv).objective:
                draft, objective = self._without_slivers(draft.merged(), objective)
        else:
            draft, objective = self._by_newton(draft, wanted)

        draft = draft.merged()
        if objective == math.inf or (limits.clock is not None and threshold is not None and objective > wanted):
            objective = math.inf
        elif limits.clock is not None:
            draft, objective = self._in_whole_ticks(draft, limits.clock)
        elif archive.periods is not None:
            shorter = archive.periods.shortened(draft, limits.min_dwell)
            draft = draft if polytope is not None and limits.breach(shorter) else shorter
        if objective == math.inf or limits.breach(draft):
            return Candidate(draft, math.inf, draft.tv)
        candidate = Candidate(draft, objective, draft.tv)
        archive.add(candidate)
        return candidate

    def _is_for_marquardt(self, draft: Draft, aims_at_exact: bool) -> bool:
        segments = len(draft.patterns)
        is_long = segments > LONG or (aims_at_exact and (segments > SHORT or self.small is None))
        return is_long and self.dynamics.constraint_count is not None and max(draft.durations) > self.limits.min_dwell

    def _within(self, polytope: Polytope, draft: Draft, threshold: float) -> _Tuned:
        count = len(draft.patterns)
        self.account.work += 3 * MOVE_WORK
        durations = np.array(draft.durations)
        if polytope.excess(durations):  # it could not be repaired
            return draft, math.inf
        paying = self._paying(self._newton_work(count) + MOVE_WORK / 2 + count**2 / 3)
        durations, objective = newton(
            self.chain(draft.patterns, hessian=True), durations, 0, threshold, paying, polytope
        )
        return self._without_idle(draft.patterns, self.limits.snapped(durations), objective)

    def _by_newton(self, draft: Draft, threshold: float) -> _Tuned:
        chain = self.chain(draft.patterns, hessian=True)
        durations = self._with_idle(draft)
        work = self._newton_work(len(draft.patterns))
        if isinstance(chain, SmallChain) and chain.is_brief:
            objective, evaluations = descend(*chain.tables, chain.route, durations, self.limits.min_dwell, threshold)
            self.account.work += work * evaluations
            self.account.evaluations += evaluations
        else:
            paying = self._paying(work)
            durations, objective = newton(self._idling(chain), durations, self.limits.min_dwell, threshold, paying)
        return self._without_idle(draft.patterns, durations, objective)

    def _by_marquardt(self, draft: Draft, threshold: float, keeps_order: bool) -> _Tuned:
        limits = self.limits
        archive = self.archive
        goal = archive.solved_at - MACHINE_PRECISION * _BELOW_THE_GOAL
        if limits.clock is None:
            goal = max(goal, _BELOW_THE_GOAL * archive.good_enough)
        is_bound = keeps_order or limits.exclusive or limits.min_dwell or limits.free_time
        if not is_bound and limits.controls > 1 and 0 < draft.tv < archive.most_segments:
            crossing = Crossing(self.dynamics, draft, limits.controls)
            paying = self._paying(3 / 2 * archive.estimates.marquardt_work(draft.tv + 1))
            roots, objective = marquardt(crossing, goal, threshold, paying)
            crossed = crossing.draft(roots).merged()
            if all(map(limits.allows_pattern, crossed.patterns)):
                return crossed, objective
        coordinates = Roots(self._idling(self.general_chain(draft.patterns)), self._with_idle(draft), limits.min_dwell)
        paying = self._paying(archive.estimates.marquardt_work(len(draft.patterns)))
        roots, objective = marquardt(coordinates, goal, threshold, paying)
        return self._without_idle(draft.patterns, limits.min_dwell + roots**2, objective)

    def _without_slivers(self, draft: Draft, objective: float) -> _Tuned:
        """Levenberg-Marquardt only shrinks a segment that should go. Drop such segments, if that loses nothing."""
        acceptable = max(objective * (1 + SIGNIFICANT), self.archive.solved_at, self.archive.good_enough)
        while True:
            shortest = SLIVER * draft.duration / len(draft.durations)
            kept = Draft(draft.patterns, [length * (length > shortest) for length in draft.durations]).merged()
            if len(kept.patterns) == len(draft.patterns):
                return draft, objective
            kept, value = self._by_marquardt(self.limits.repaired(kept), 0.0, keeps_order=True)
            if value > acceptable:
                return draft, objective
            draft = kept.merged()
            objective = value

    def _in_whole_ticks(self, draft: Draft, clock: float) -> _Tuned:
        count = len(draft.patterns)
        work = self.archive.estimates.lattice_work(count)
        self.account.work += work
        polytope = self.limits.polytope(draft.patterns)
        if count > LONG and work > WORK_PER_SECOND * seconds_left():  # nothing interrupts a lattice's reduction
            durations = self.limits.playable(np.array(draft.durations))
            objective = self.value(Draft(draft.patterns, durations.tolist()))
        else:
            chain = self._idling(self.chain(draft.patterns, hessian=True))
            rate = self.dynamics.rates[1:].max()
            paying = partial(self.pay, self._value_work(count))
            least = self.limits.least_ticks
            ticks, objective = nearest_ticks(
                chain, self._with_idle(draft), clock, least, rate, self.account.rng.random(), paying, polytope
            )
            durations = ticks * clock
        draft, objective = self._without_idle(draft.patterns, durations, objective)
        patterns, lengths = draft.merged()
        return Draft(patterns, [round(length / clock) * clock for length in lengths]), objective

    # Free time is a fixed total, with a last segment in which nothing happens.

    def _idling(self, chain: Chain) -> Chain:
        return IdleAtTheEnd(chain) if self.limits.free_time else chain

    def _with_idle(self, draft: Draft) -> Array:
        """The idle segment is longer by the dwell, so that it obeys that too."""
        if not self.limits.free_time:
            return np.array(draft.durations)
        return np.array([*draft.durations, self.limits.min_dwell + max(0.0, self.limits.duration - draft.duration)])

    def _without_idle(self, patterns: list[int], durations: Array, objective: float) -> _Tuned:
        """A schedule cannot be empty, so an instant or a tick is left if doing nothing is best."""
        draft = Draft(patterns, durations.tolist()[: len(patterns)])
        if any(draft.durations):
            return draft, objective
        draft = Draft(patterns[:1], [self.limits.shortest or INSTANT * self.limits.duration])
        return draft, self.value(draft)

    def _paying(self, work: float) -> Callable[[], bool]:
        self.pay(work)
        return partial(self.pay, work)
