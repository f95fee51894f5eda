"""Which durations an instrument can play: none shorter than a dwell, and all whole ticks of a clock."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcore._support import checks, clocks
from qcore._support.arrays import Array
from qcore.evolution import dynamics_of
from qcore.problem import Problem

TIME_NOISE = 1e-9  # relative: how far floating-point error may move a time
_UNLIMITED = 10**9
_INSTANT = 1e-12  # of the duration


@dataclass(frozen=True)
class Timing:
    """The durations that may be played.

    Attributes
    ----------
    duration : float
        Their sum.
    dwell : float
        The shortest one. With a clock, it is a whole number of ticks.
    clock : float or None
        The length of a tick.
    fastest_rate : float
        How fast the strongest control turns a state, which says how coarse a tick is.
    is_free : bool
        Whether `duration` is only an upper limit on their sum.
    segment_limit : int or None
        The most segments that the user allows.
    """

    duration: float
    dwell: float = 0.0
    clock: float | None = None
    fastest_rate: float = 0.0
    is_free: bool = False
    segment_limit: int | None = None

    @classmethod
    def checked(cls, problem: Problem, min_dwell: float, clock: float | None) -> "Timing":
        """The timing that a user's `min_dwell` and `clock` ask for on `problem`."""
        dwell = checks.not_negative("min_dwell", min_dwell)
        duration = problem.duration
        if dwell > duration * (1 + TIME_NOISE):
            raise ValueError(f"min_dwell must be at most the duration {duration:g}, but is {dwell:g}.")
        if clock is not None:
            clock = clocks.checked_clock(clock, duration)
            dwell = clocks.ticks_covering(dwell, clock) * clock
        return cls(duration, min(dwell, duration), clock, float(dynamics_of(problem).rates[1:].max()))

    @cached_property
    def shortest(self) -> float:
        """The shortest segment that can be played."""
        return max(self.dwell, self.clock or 0.0)

    @cached_property
    def max_segments(self) -> int:
        """The most segments that fit, and are allowed."""
        allowed = min(self.segment_limit or _UNLIMITED, _UNLIMITED)
        if self.shortest * _UNLIMITED < self.duration:
            return allowed
        return max(1, min(clocks.ticks_within(self.duration, self.shortest), allowed))

    @property
    def least_ticks(self) -> int:
        """The dwell in ticks."""
        return round(self.dwell / self.clock) if self.clock else 0

    def allows(self, durations: Array) -> bool:
        """Whether `durations` obey the dwell, the clock and the limits on their number and their sum."""
        if self.is_free and durations.sum() > self.duration * (1 + TIME_NOISE):
            return False
        if durations.min() < self.dwell * (1 - TIME_NOISE) or len(durations) > (self.segment_limit or _UNLIMITED):
            return False
        return self.clock is None or clocks.is_on_clock(durations, self.clock)

    def fitted(self, durations: list[float]) -> list[float]:
        """Durations like these that have the right sum and obey the dwell."""
        if self.is_free:
            durations = [max(duration, self.dwell) for duration in durations]
            if sum(durations) <= self.duration:
                return durations
        stretch = self.duration / sum(durations)
        if not self.dwell:
            return [duration * stretch for duration in durations]
        slacks = [max(duration * stretch - self.dwell, 0.0) for duration in durations]
        if not sum(slacks):
            slacks = [1.0 for _ in slacks]
        stretch = max(0.0, self.duration - self.dwell * len(slacks)) / sum(slacks)
        return [self.dwell + slack * stretch for slack in slacks]

    def with_idle(self, durations: list[float]) -> list[float]:
        """`durations`, and one more for the time that they leave unused. It is longer by the dwell, to obey that."""
        return [*durations, self.dwell + max(0.0, self.duration - sum(durations))]

    def without_idle(self, durations: list[float]) -> list[float]:
        """The reverse of `with_idle`. A schedule cannot be empty, so an instant is left if doing nothing is best."""
        used = durations[:-1]
        if not sum(used):
            used[0] = _INSTANT * self.duration
        return used

    def playable(self, durations: Array) -> Array:
        """`fitted` durations, with each switch at its nearest tick."""
        fitted = np.array(self.fitted(durations.clip(0).tolist()))
        if self.clock is None:
            return fitted
        return rounded_ticks(fitted, self.clock, self.least_ticks) * self.clock


def rounded_ticks(durations: Array, clock: float, least: int) -> Array:
    """Each switching time at its nearest tick. If all durations have `least` ticks, they keep them."""
    ends = np.maximum(durations / clock - least, 0).cumsum()
    return least + np.diff(np.floor(ends + 0.5), prepend=0)
