"""The schedules that a search may return, and the best ones that it has met."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from uuid import UUID, uuid4

import numpy as np

from qcore.beyond.search.drafts import Candidate
from qcore.beyond.search.pulse_rules import PulseRules
from qcore.beyond.search.timing import Timing
from qcore.evolution import Dynamics, dynamics_of
from qcore.problem import Problem

SIGNIFICANT = 1e-6  # a relative gain below this is the same optimum, found again
MACHINE_PRECISION = 1e-13  # of an objective after up to 100 segments; it grows with their number
_TIED = 1e-8  # relative: how far two descents into one optimum may end apart
_NOTICEABLE = 1e-4  # of a duration
_SPARE = 4 / 3  # switches for each parameter, with which almost any sequence can be made exact
_PER_PERIOD = 2.6  # a weak drive needs two switches in each period of the drift, and some to spare
_AMPLE_ANGLE = 4 * math.pi  # for each parameter
_FEWEST = 8  # switches in a default budget


class Score(NamedTuple):
    """What counts of a candidate when it meets another with the same TV."""

    objective: float
    duration: float

    @classmethod
    def of(cls, candidate: Candidate) -> "Score":
        return cls(candidate.objective, sum(candidate.draft.durations))


class Ranking(NamedTuple):
    """Which of two candidates a space prefers. Objectives up to `good_enough` meet its `stop_at`."""

    is_free: bool
    solved_at: float
    good_enough: float

    def prefers(self, new: Score, known: Score) -> bool:
        """In free time one optimum recurs at many durations, and the shortest is wanted."""
        lower = min(new.objective, known.objective)
        higher = max(new.objective, known.objective)
        if self.is_free and (higher <= self.solved_at or higher - lower < _TIED * lower):
            saved = known.duration - new.duration
            is_as_good = (lower <= self.good_enough) == (higher <= self.good_enough)
            if is_as_good and abs(saved) > _NOTICEABLE * known.duration:
                return saved > 0
        return new.objective < known.objective


@dataclass(frozen=True)
class Space:
    """What a schedule must obey, and what is good enough. Its duration is that of `timing`, and not of `problem`."""

    problem: Problem = field(compare=False)
    timing: Timing
    max_tv: int
    stop_at: float | None = None
    least: float = 0.0  # what conserved quantities allow
    token: UUID = field(default_factory=uuid4)  # by which another process knows the problem again

    @property
    def dynamics(self) -> Dynamics:
        return dynamics_of(self.problem)

    @cached_property
    def controls(self) -> int:
        return len(self.problem.names)

    @cached_property
    def switch_cost(self) -> int:
        """The least TV that a switch adds."""
        return 2 if self.problem.exclusive else 1

    @cached_property
    def max_segments(self) -> int:
        """The most segments that can be played."""
        return 1 if self.problem.exclusive and self.controls == 1 else self.timing.max_segments

    @cached_property
    def widest_tv(self) -> int:
        """The largest TV that those segments can have."""
        return (self.max_segments - 1) * (2 if self.problem.exclusive else self.controls)

    @cached_property
    def parameters(self) -> int:
        """How many real numbers the final block has, less its global phase."""
        size, columns = self.problem.block_shape
        return 2 * size * columns - columns**2 - 1

    @cached_property
    def pulse_rules(self) -> PulseRules | None:
        """In free time, what is known of the pulses if all are periodic."""
        return PulseRules.of(self.dynamics) if self.timing.is_free else None

    @cached_property
    def ample_duration(self) -> float:
        """A time in which even the weakest operator can set each parameter, or the duration if that is less.

        Where the duration is only an upper limit, it may be huge, and this is the time that is mainly searched.
        """
        rates = self.dynamics.rates
        weakest = rates[rates > 0].min(initial=math.inf)
        ample = max(_AMPLE_ANGLE / weakest, self.timing.shortest) * (self.parameters + 1)
        return min(float(ample) or math.inf, self.timing.duration)

    @cached_property
    def usual_duration(self) -> float:
        """The duration for which the search plans."""
        return self.ample_duration if self.timing.is_free else self.timing.duration

    @cached_property
    def drift_periods(self) -> float:
        """How often the drift turns the state round."""
        return float(self.dynamics.rates[0] * self.usual_duration / np.pi)

    @cached_property
    def default_tv(self) -> int:
        """The TV of enough switches for the target's parameters, and for a drive to follow the drift.

        A state that has no time to turn between two switches gains nothing from them, which bounds the first count.
        """
        drift, *controls = self.dynamics.rates
        fastest = drift + (max(controls) if self.problem.exclusive else sum(controls))
        resolvable = max(3 * _FEWEST, 2 * fastest * self.usual_duration / np.pi)
        for_the_target = min(_SPARE * self.parameters + 3, resolvable)
        return math.floor(max(for_the_target, _PER_PERIOD * self.drift_periods, _FEWEST)) * self.switch_cost

    @cached_property
    def sensible_segments(self) -> int:
        """The most segments that are allowed and likely to help."""
        return self.segments(min(self.max_tv, self.default_tv))

    @cached_property
    def solved_at(self) -> float:
        """The objective that no schedule can really beat."""
        return max(self.dynamics.floor, self.least) + MACHINE_PRECISION * max(1, self.sensible_segments / 100)

    @cached_property
    def ranking(self) -> Ranking:
        """`stop_at` must be met by a margin that covers how a replay may differ."""
        good_enough = -math.inf
        if self.stop_at is not None:
            good_enough = max(self.stop_at - MACHINE_PRECISION / 10, self.stop_at / 2)
        return Ranking(self.timing.is_free, self.solved_at, good_enough)

    def segments(self, tv: int) -> int:
        """The most segments that fit into this TV as well."""
        return min(tv // self.switch_cost + 1, self.max_segments)

    def may_cross(self, tv: int) -> bool:
        """Whether each of so many switches may have any time of its own, within a fixed duration."""
        is_bound = self.problem.exclusive or self.timing.dwell > 0 or self.timing.is_free
        return not is_bound and self.controls > 1 and 0 < tv < self.max_segments

    def is_good_enough(self, objective: float) -> bool:
        """Whether `objective` meets `stop_at`."""
        return objective <= self.ranking.good_enough


@dataclass
class Archive:
    """The best candidate at each TV."""

    space: Space
    first_tv: int  # a lavish max_tv is approached step by step from here, as long sequences are slow and seldom needed
    by_tv: dict[int, Candidate] = field(default_factory=dict)
    _front: list[Candidate] = field(default_factory=list)
    _budget: int | None = None

    def add(self, candidate: Candidate) -> None:
        """Keep `candidate` if it is the best at its TV."""
        known = self.by_tv.get(candidate.tv)
        is_better = known is None or self.space.ranking.prefers(Score.of(candidate), Score.of(known))
        if is_better and candidate.tv <= self.space.max_tv:
            self.by_tv[candidate.tv] = candidate
            self._front = []
            self._budget = None

    def found_since(self, earlier: "Archive") -> list[Candidate]:
        """The candidates that `earlier`, of which this began as a copy, does not have."""
        return [candidate for tv, candidate in self.by_tv.items() if candidate is not earlier.by_tv.get(tv)]

    def front(self) -> list[Candidate]:
        """By rising TV, the candidates that really improve on all with fewer switches. The last is the best."""
        if not self._front:
            front: list[Candidate] = []
            for _, candidate in sorted(self.by_tv.items()):
                if not front or candidate.objective < front[-1].objective * (1 - SIGNIFICANT):
                    front.append(candidate)
                    if candidate.objective <= self.space.solved_at:
                        break
            self._front = front
        return self._front

    @property
    def best(self) -> Candidate:
        return self.front()[-1]

    @property
    def is_solved(self) -> bool:
        return self.best.objective <= self.space.solved_at

    def best_within(self, tv: int) -> Candidate:
        """The best candidate with at most this TV."""
        return [candidate for candidate in self.front() if candidate.tv <= tv][-1]

    def budget(self) -> int:
        """The largest TV still worth searching, or less than 0. After an exact schedule, only fewer switches are."""
        if self._budget is None:
            best = self.best
            self._budget = min(self.space.max_tv, max(self.first_tv, 3 * best.tv // 2))
            self._budget -= self._budget % self.space.switch_cost
            if self.space.is_good_enough(best.objective):
                self._budget = -1
            elif self.is_solved:
                self._budget = best.tv - self.space.switch_cost
        return self._budget
