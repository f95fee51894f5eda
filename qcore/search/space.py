"""The schedules that a search may return, and the best ones that it has met."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..problem import Problem

ROUNDING_ERROR = 1e-13
SIGNIFICANT = 1e-6  # a relative gain below this is the same optimum, found again


class Draft(NamedTuple):
    """A binary schedule without the checks of `Schedule`, which would cost more than optimizing it."""

    values: Array
    durations: Array


class Candidate(NamedTuple):
    draft: Draft
    objective: float
    tv: int


@dataclass(frozen=True)
class Space:
    problem: Problem
    max_tv: int
    dwell: float

    @property
    def switch_cost(self) -> int:
        """The least TV that a switch adds."""
        return 2 if self.problem.exclusive else 1

    @property
    def solved_at(self) -> float:
        return self.problem.objective.floor + ROUNDING_ERROR

    def segments(self, tv: int) -> int:
        """The most segments that fit into this TV and the dwell."""
        if self.problem.exclusive and len(self.problem.controls) == 1:
            return 1
        by_dwell = self.problem.duration / self.dwell * (1 + 1e-14) if self.dwell else np.inf
        return int(min(tv // self.switch_cost + 1, by_dwell))

    def fitted(self, durations: Array) -> Array:
        """Durations like these that fill the horizon and obey the dwell."""
        slack = np.maximum(durations * (self.problem.duration / durations.sum()) - self.dwell, 0)
        spare = max(0.0, self.problem.duration - self.dwell * len(durations))
        shares = slack if slack.any() else np.ones(len(slack))
        return self.dwell + shares * (spare / shares.sum())


@dataclass
class Archive:
    """The best candidate at each TV."""

    space: Space
    by_tv: dict[int, Candidate] = field(default_factory=dict)

    def add(self, candidate: Candidate) -> None:
        known = self.by_tv.get(candidate.tv)
        if candidate.tv <= self.space.max_tv and (known is None or candidate.objective < known.objective):
            self.by_tv[candidate.tv] = candidate

    def front(self) -> list[Candidate]:
        """By rising TV, the candidates that really improve on all with fewer switches. The last is the best."""
        front: list[Candidate] = []
        for _, candidate in sorted(self.by_tv.items()):
            if not front or candidate.objective < front[-1].objective * (1 - SIGNIFICANT):
                front.append(candidate)
                if candidate.objective <= self.space.solved_at:
                    break
        return front

    def budget(self) -> int:
        """The largest TV still worth searching: once a schedule reaches rounding error, only fewer switches are."""
        best = self.front()[-1]
        if best.objective <= self.space.solved_at:
            return best.tv - self.space.switch_cost
        # A lavish max_tv is approached step by step, since long sequences are slow and seldom needed.
        return min(self.space.max_tv, max(2 * sensible_budget(self.space.problem), 3 * best.tv // 2))


def sensible_budget(problem: Problem) -> int:
    """The TV of a third more switches than the final block has free parameters, within reason."""
    size, width = problem.objective.initial.shape
    parameters = 2 * size * width - width**2 - 1
    return min(max(4 * parameters // 3 + 3, 8), 24) * (2 if problem.exclusive else 1)
