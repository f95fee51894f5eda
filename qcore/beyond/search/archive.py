"""The best schedule that a search has met at each TV, and the TV that is still worth searching."""

import math
from copy import copy
from typing import NamedTuple, Self
from uuid import uuid4

from qcore.beyond.drafts import Draft
from qcore.beyond.endings import MACHINE_PRECISION, precision_after
from qcore.beyond.limits import Limits
from qcore.beyond.search.estimates import Estimates
from qcore.beyond.search.periods import Periods
from qcore.evolution import dynamics_of
from qcore.problem import Problem

SIGNIFICANT = 1e-6  # a relative gain below this is the same optimum, found again
_TIED = 1e-8  # relative: how far two descents into one optimum may end apart
_NOTICEABLE = 1e-4  # of a duration


class Candidate(NamedTuple):
    """A draft that has been evaluated. Its objective is infinite if it breaks a limit."""

    draft: Draft
    objective: float
    tv: int


class Archive:
    """The best candidate at each TV, and all that a worker must know to find a better one.

    Attributes
    ----------
    front : list of Candidate
        By rising TV, those that really improve on all with fewer switches. The last is the `best`.
    budget : int
        The largest TV still worth searching, or less than 0. After an exact schedule, only fewer switches are.
    solved_at : float
        The objective that no schedule can really beat.
    max_tv : int
        The user's, or else what the problem needs, and at least `least_tv`.
    sensible_segments : int
        The most segments that are allowed and likely to help.
    usual_work : float
        What a search may spend at effort 1.
    least : float
        The objective that conserved quantities allow, once that is known.
    good_enough : float
        `stop_at`, less a margin for how a replay may differ.
    """

    def __init__(self, problem: Problem, limits: Limits, stop_at: float | None = None, least_tv: int = 0) -> None:
        self.problem = problem
        self.token = uuid4()  # by which another process knows the problem again
        self.limits = limits
        self.estimates = Estimates(problem, limits)
        self.periods = Periods.of(dynamics_of(problem)) if limits.free_time else None
        self.most_segments = limits.most_segments
        self.max_tv = max(least_tv, self.estimates.needed_tv if limits.max_segments is None else limits.most_tv)
        if limits.max_tv is not None:
            self.max_tv = limits.max_tv
        self.sensible_segments = self.segments(min(self.max_tv, self.estimates.needed_tv))
        self.usual_work = self.estimates.usual_work(self.sensible_segments)
        self.least = 0.0
        self.good_enough = -math.inf if stop_at is None else max(stop_at - MACHINE_PRECISION / 4, stop_at / 2)
        self._floor = dynamics_of(problem).floor
        # A lavish max_tv is approached step by step from here, as long sequences are slow and seldom needed.
        self._first_tv = limits.switch_tv * self.estimates.affordable_switches(self.usual_work)
        self._first_tv += self.estimates.least_tv
        self.by_tv = {0: Candidate(Draft([1], [limits.duration]), math.inf, 0)}
        self._update()

    def add(self, candidate: Candidate) -> None:
        """Keep `candidate` if it is the best at its TV."""
        known = self.by_tv.get(candidate.tv)
        if candidate.tv > self.max_tv or not (known is None or self._prefers(candidate, known)):
            return
        self.by_tv[candidate.tv] = candidate
        self._update()

    def bound(self, least: float) -> None:
        """Take note that no schedule gets below `least`."""
        self.least = least
        self._update()

    def widen(self) -> None:
        """Drop a budget that the user did not set."""
        self.max_tv = max(self.max_tv, self.limits.most_tv)
        self._update()

    def copy(self) -> Self:
        """An archive that a walker may change, without changing this one."""
        twin = copy(self)
        twin.by_tv = dict(self.by_tv)
        return twin

    def best_within(self, tv: int) -> Candidate:
        """The best candidate with at most this TV. Its objective is infinite if the limits have left none so far."""
        return ([candidate for candidate in self.front if candidate.tv <= tv] or [self.by_tv[0]])[-1]

    def segments(self, tv: int) -> int:
        """The most segments that are allowed within this TV."""
        return min(tv // self.limits.switch_tv + 1, self.most_segments)

    def _update(self) -> None:
        self.solved_at = max(self._floor, self.least) + precision_after(self.sensible_segments)
        front = [self.by_tv[0]]
        for _, each in sorted(self.by_tv.items()):
            if each.objective < front[-1].objective * (1 - SIGNIFICANT) and front[-1].objective > self.solved_at:
                front.append(each)
        self.front = front[1:] if front[0].objective == math.inf and len(front) > 1 else front
        self.best = front[-1]
        self.is_solved = self.best.objective <= self.solved_at
        step = self.limits.switch_tv
        self.budget = min(self.max_tv, max(self._first_tv, 3 * self.best.tv // 2)) // step * step
        if self.best.objective <= self.good_enough:
            self.budget = -1
        elif self.is_solved:
            self.budget = self.best.tv - step if self.best.tv > self.estimates.least_tv else -1

    def _prefers(self, new: Candidate, known: Candidate) -> bool:
        """In free time one optimum recurs at many durations, and the shortest is wanted."""
        if self.limits.free_time:
            lower, higher = sorted([new.objective, known.objective])
            is_tied = higher <= self.solved_at or higher - lower < _TIED * lower
            is_as_good = (lower <= self.good_enough) == (higher <= self.good_enough)
            saved = known.draft.duration - new.draft.duration
            if is_tied and is_as_good and abs(saved) > _NOTICEABLE * known.draft.duration:
                return saved > 0
        return new.objective < known.objective
