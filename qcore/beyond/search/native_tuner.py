"""What `Tuner` does for a short sequence of a small system without a clock, as native code."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qcore._support.native import Integers, IntegerTable, Vector, forget_written
from qcore.beyond.search import costs
from qcore.beyond.search.drafts import Candidate, Draft
from qcore.beyond.search.guidance import probed_segments
from qcore.beyond.search.newton import Descent, Scratch, descend, scratch_for
from qcore.beyond.search.pulse_rules import shortened
from qcore.beyond.search.space import Ranking, Score, Space
from qcore.beyond.search.timing import Timing
from qcore.beyond.search.tuner import Account, Tuner
from qcore.evolution.small import IDLE, SmallChains, small_chains
from qcore.evolution.small.kernel import Tables, differentiate

_MOST_CONTROLS = 16  # for a table with a place for every pattern
_SPARE = 16  # segments that a move may add before it prunes


class Atlas(NamedTuple):
    """All that native code must look up about a space."""

    longest_brief: float  # the segments with which one Hessian takes a millisecond or two
    tables: Tables
    places: Integers  # of each pattern in `stops` and `periods`; the last entry is for `IDLE`
    stops: IntegerTable
    periods: Vector  # after which each pattern has done nothing
    value_work: Vector  # by the number of segments
    hessian_work: Vector
    route: Integers  # room for one
    scratch: Scratch


def atlas_for(space: Space, budget: int) -> Atlas | None:
    """None if native code cannot tune the sequences of this space that have up to this TV."""
    small = small_chains(space.dynamics)
    if small is None or small.angles is not None or small.weigh is not None:
        return None
    if space.timing.clock is not None or space.controls > _MOST_CONTROLS:
        return None
    longest = int(min(small.longest, small.longest_brief, costs.LONG, space.segments(space.max_tv)))
    return _atlas(space, small, longest) if space.segments(budget) <= longest else None


def forget_atlases() -> None:
    """Let go of the problems, which may be large."""
    _atlas.cache_clear()
    forget_written()


@lru_cache(maxsize=4)
def _atlas(space: Space, small: SmallChains, longest: int) -> Atlas | None:
    """Each thread has its own `small`, and so its own atlas."""
    patterns = [*range(2**space.controls), IDLE]
    if space.problem.exclusive:
        patterns = [*[1 << control for control in range(space.controls)], IDLE]
    stops = small.all_stops(patterns)
    if stops is None:
        return None
    places = np.zeros(2**space.controls + 1, np.int64)
    places[patterns] = range(len(patterns))
    periods = space.pulse_rules.periods if space.pulse_rules else {}
    lengths = range(longest + _SPARE + 1)
    room = probed_segments(len(lengths), space.controls)
    return Atlas(
        small.longest_brief,
        small.tables(room),
        places,
        stops,
        np.array([periods.get(pattern, math.inf) for pattern in patterns]),
        np.array([costs.chain_work(space.dynamics, length, hessian=False) for length in lengths], float),
        np.array([costs.chain_work(space.dynamics, length, hessian=True) for length in lengths], float),
        np.empty(2 * (room + 1), np.int64),
        scratch_for(len(lengths))._replace(trial=np.empty(room), gradient=np.empty(room)),
    )


class NativeTuner:
    """It stands in for `tuner` during one native call, and collects in `found` what the archive will want.

    Its public methods are those of `Tuner`. A sequence that is too long for the atlas counts as infinitely bad.
    """

    account: Account
    found: list[Candidate]
    has_reached_a_goal: bool  # at a TV where none was reached before
    _allowance: float
    _atlas: Atlas
    _timing: Timing
    _ranking: Ranking
    _objectives: list[float]  # of the archive's candidates, by TV
    _durations: list[float]

    def __init__(self, tuner: Tuner, atlas: Atlas) -> None:
        space = tuner.space
        self.space = space
        self.account = Account(tuner.account.work, tuner.account.evaluations)
        self.found = []
        self.has_reached_a_goal = False
        self._allowance = tuner.allowance
        self._atlas = atlas
        self._timing = space.timing
        self._ranking = space.ranking
        highest = min(space.max_tv, len(atlas.value_work) * max(2, space.controls))
        self._objectives = [math.inf] * (highest + 1)
        self._durations = [math.inf] * (highest + 1)
        for tv, known in tuner.archive.by_tv.items():
            if tv <= highest:
                self._objectives[tv], self._durations[tv] = Score.of(known)

    def may_go_on(self) -> bool:
        return self.account.work < self._allowance

    def is_late(self) -> bool:
        """A native call is too short to need a clock."""
        return False

    def value(self, draft: Draft) -> float:
        count = len(draft.patterns)
        if count >= len(self._atlas.value_work):
            return math.inf
        self._pay(costs.CHANGE + self._atlas.value_work[count], 1)
        return self._evaluate(draft, self._atlas.scratch.gradient[:0])

    def slopes(self, draft: Draft) -> list[float]:
        atlas = self._atlas
        count = len(draft.patterns)
        if count > len(atlas.scratch.gradient):
            return [0.0 for _ in draft.patterns]
        most = len(atlas.value_work) - 1
        self._pay(costs.MOVE + 2 * atlas.value_work[min(count, most)] * max(1, count / most), 1)
        gradient = atlas.scratch.gradient[:count]
        self._evaluate(draft, gradient)
        return [float(slope) for slope in gradient]

    def optimize(self, draft: Draft, threshold: float) -> Candidate:
        timing = self._timing
        count = len(draft.patterns)
        tv = draft.tv
        self.account.work += costs.MOVE + count
        if count >= len(self._atlas.hessian_work):
            return Candidate(draft, math.inf, tv)
        if tv < len(self._objectives) and self._objectives[tv] < math.inf:
            threshold = max(threshold, self._objectives[tv])
        start = timing.fitted(draft.durations)
        if timing.is_free:
            patterns = [*draft.patterns, IDLE]
            durations, objective, evaluations = self._descend(patterns, timing.with_idle(start), threshold)
            draft = Draft(draft.patterns, timing.without_idle(durations))
            if draft.durations[0] != durations[0]:
                objective = self.value(draft)
        else:
            durations, objective, evaluations = self._descend(draft.patterns, start, threshold)
            draft = Draft(draft.patterns, durations)
        self._pay(self._atlas.hessian_work[count], evaluations)
        draft = draft.merged()
        periods = [self._atlas.periods[self._atlas.places[pattern]] for pattern in draft.patterns]
        candidate = Candidate(shortened(draft, periods, timing.dwell), objective, draft.tv)
        self._offer(candidate)
        return candidate

    def _offer(self, candidate: Candidate) -> None:
        draft, objective, tv = candidate
        if tv >= len(self._objectives):
            return
        known = Score(self._objectives[tv], self._durations[tv])
        if self._ranking.prefers(Score(objective, sum(draft.durations)), known):
            self._objectives[tv] = objective
            self._durations[tv] = sum(draft.durations)
            self.found = [*[other for other in self.found if other.tv != tv], candidate]
            goal = max(self._ranking.solved_at, self._ranking.good_enough)
            if objective <= goal < known.objective:
                self.has_reached_a_goal = True

    def _pay(self, work: float, evaluations: int) -> None:
        self.account.work += work * evaluations
        self.account.evaluations += evaluations

    def _descend(self, patterns: list[int], start: list[float], threshold: float) -> Descent:
        atlas = self._atlas
        return descend(atlas.tables, self._route(patterns), start, self._timing.dwell, threshold, atlas.scratch)

    def _evaluate(self, draft: Draft, gradient: Vector) -> float:
        scratch = self._atlas.scratch
        trial = scratch.trial[: len(draft.durations)]
        for s, duration in enumerate(draft.durations):
            trial[s] = duration
        return differentiate(self._atlas.tables, self._route(draft.patterns), trial, gradient, scratch.hessian[:0])

    def _route(self, patterns: list[int]) -> Integers:
        atlas = self._atlas
        ends = len(atlas.stops) - 1  # the place of `IDLE`, whose basis is that of both ends
        before = ends
        for s in range(len(patterns) + 1):
            after = ends
            if s < len(patterns) and patterns[s] != IDLE:
                after = atlas.places[patterns[s]]
            atlas.route[2 * s] = atlas.stops[before, 2 * after]
            atlas.route[2 * s + 1] = atlas.stops[before, 2 * after + 1]
            before = after
        return atlas.route
