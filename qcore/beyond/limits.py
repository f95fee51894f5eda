"""Every limit on a schedule: whether it holds, how to repair it, and its rows for the tuner.

No other file knows what a limit means. docs/development.md says how to add one.
"""

import math
import sys
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import Self

import numpy as np
from scipy.optimize import LinearConstraint

from qcore._support import checks
from qcore._support.arrays import Array
from qcore.beyond import clocks
from qcore.beyond.drafts import Draft
from qcore.problem import Problem

TIME_NOISE = 1e-9  # relative: how far floating-point error may move a time


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a schedule must obey, in one object that `solve`, `frontier` and `shortest` take as `limits`.

    Parameters
    ----------
    max_tv : int, optional
        How often the controls may turn on or off in all.
    max_segments : int, optional
        The most segments: the "pulses" that experiments count, or twice the layers of QAOA.
    min_dwell : float
        The shortest segment, in the problem's unit of time.
    clock : float, optional
        With it, every duration is a whole number of ticks of this length.
    free_time : bool
        Whether the problem's duration is only an upper limit.

    Examples
    --------
    >>> import qcore
    >>> instrument = Limits(max_tv=2, clock=0.25)
    >>> qcore.solve(qcore.instance("NOT2").problem, limits=instrument).status
    'optimal'
    """

    max_tv: int | None = None
    max_segments: int | None = None
    min_dwell: float = 0.0
    clock: float | None = None
    free_time: bool = False

    # What `on` takes from the problem.
    duration = math.inf
    controls = 0
    exclusive = False

    def __post_init__(self) -> None:
        checked = vars(self)  # the class is frozen, so the fields are set past it
        checked["min_dwell"] = checks.not_negative("min_dwell", self.min_dwell)
        checked["free_time"] = checks.truth("free_time", self.free_time)
        if self.max_tv is not None:
            checked["max_tv"] = checks.whole("max_tv", self.max_tv, 0)
        if self.max_segments is not None:
            checked["max_segments"] = checks.whole("max_segments", self.max_segments, 1)

    def joined(self, other: "Limits") -> Self:
        """These limits with those that `other` sets. Both must agree on any that both set."""
        added = {}
        for field in fields(other):
            own = getattr(self, field.name)
            given = getattr(other, field.name)
            if given != field.default:
                if own not in (field.default, given):
                    raise ValueError(f"{field.name} is given as {given}, and in limits as {own}. Give it once.")
                added[field.name] = given
        return replace(self, **added)

    def on(self, problem: Problem) -> Self:
        """These limits for `problem`, unless they contradict it. On a clock, all times become whole ticks."""
        duration = problem.duration
        dwell = self.min_dwell
        clock = self.clock
        longest = f"the duration {duration:g}"
        if clock is not None and self.free_time:
            clock = clocks.plausible_clock(clock, duration)
            duration = clocks.ticks_within(duration, clock) * clock
            longest = f"{duration:g}, which is what whole ticks fill of {longest}"
        elif clock is not None:
            clock = clocks.checked_clock(clock, duration)
        if dwell > duration * (1 + TIME_NOISE):
            raise ValueError(f"min_dwell must be at most {longest}, but is {dwell:g}.")
        if clock is not None:
            dwell = clocks.ticks_covering(dwell, clock) * clock
        limits = copy(self)
        vars(limits).update(min_dwell=min(dwell, duration), clock=clock, duration=duration)
        vars(limits).update(controls=len(problem.names), exclusive=problem.exclusive)
        return limits

    def lasting(self, duration: float) -> Self:
        """The same limits with another `duration`."""
        limits = copy(self)
        vars(limits)["duration"] = duration
        return limits

    def options(self) -> dict[str, object]:
        """What a result records of them."""
        given = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        options = {name: getattr(self, name) for name in ["min_dwell", *given]}
        return options | {"longest": self.duration} if self.free_time else options

    # Whether a schedule obeys them.

    def allows_pattern(self, pattern: int) -> bool:
        """Whether a segment may have the controls on whose bits are set in `pattern`."""
        return not self.exclusive or pattern.bit_count() == 1

    def rows(self, patterns: list[int]) -> list[LinearConstraint]:
        """Linear limits on the durations of this sequence, beside the dwell and the total."""
        return []

    def breach(self, draft: Draft) -> str | None:
        """The first limit that `draft` breaks, in words that follow "must obey". None if it obeys all."""
        patterns, durations = draft
        if self.max_tv is not None and draft.tv > self.max_tv:
            return f"max_tv={self.max_tv}, but has TV {draft.tv}"
        if self.max_segments is not None and len(patterns) > self.max_segments:
            return f"max_segments={self.max_segments}, but has {len(patterns)} segments"
        if min(durations) < self.min_dwell * (1 - TIME_NOISE):
            return f"min_dwell={self.min_dwell:g}, but has a segment of {min(durations):.12g}"
        if self.free_time and sum(durations) > self.duration * (1 + TIME_NOISE):
            return f"the duration of at most {self.duration:g}, but lasts {sum(durations):.12g}"
        if not all(map(self.allows_pattern, patterns)):
            return "the limits on the patterns, but has one that they forbid"
        for row in self.rows(patterns):
            if np.min(row.residual(np.array(durations))) < -TIME_NOISE * self.duration:
                return "the linear limits on the durations, but does not"
        if self.clock is not None and not clocks.is_on_clock(np.array(durations), self.clock):
            return f"clock={self.clock:g}, but switches between two ticks"
        return None

    # How to repair one.

    def repaired(self, draft: Draft) -> Draft:
        """A draft like this one that has allowed patterns, fits the duration and obeys the dwell, if that can be."""
        if not all(map(self.allows_pattern, draft.patterns)):
            kept = [length * self.allows_pattern(pattern) for pattern, length in zip(*draft, strict=True)]
            if any(kept):
                draft = Draft(draft.patterns, kept).merged()
        return Draft(draft.patterns, self.fitted(draft.durations))

    def playable(self, durations: Array) -> Array:
        """Durations like these that fit and obey the dwell, with each switch at its nearest tick."""
        fitted = np.array(self.fitted(durations.clip(0).tolist()))
        if self.clock is None:
            return fitted
        return clocks.rounded_ticks(fitted, self.clock, self.least_ticks) * self.clock

    def fitted(self, durations: list[float]) -> list[float]:
        """Durations like these that have the right sum and obey the dwell."""
        dwell = self.min_dwell
        if self.free_time:
            durations = [max(duration, dwell) for duration in durations]
            if sum(durations) <= self.duration:
                return durations
        stretch = self.duration / sum(durations)
        if not dwell:
            return [duration * stretch for duration in durations]
        slacks = [max(duration * stretch - dwell, 0.0) for duration in durations]
        if not sum(slacks):
            slacks = [1.0 for _ in slacks]
        stretch = max(0.0, self.duration - dwell * len(slacks)) / sum(slacks)
        return [dwell + slack * stretch for slack in slacks]

    # What they leave.

    def patterns(self) -> Iterator[int]:
        """The allowed patterns, from the fewest controls on to the most."""
        bits = [1 << control for control in range(self.controls)]
        for count in [1] if self.exclusive else range(self.controls + 1):
            yield from filter(self.allows_pattern, map(sum, combinations(bits, count)))

    @property
    def shortest(self) -> float:
        """The shortest segment that can be played."""
        return max(self.min_dwell, self.clock or 0.0)

    @property
    def ticks(self) -> int:
        """How many ticks fill the duration, or 0 without a clock."""
        return round(self.duration / self.clock) if self.clock else 0

    @property
    def least_ticks(self) -> int:
        """The dwell in ticks."""
        return round(self.min_dwell / self.clock) if self.clock else 0

    @property
    def switch_tv(self) -> int:
        """The least TV that a switch adds."""
        return 2 if self.exclusive else 1

    @property
    def fitting_segments(self) -> int:
        """The most segments that fit into the duration."""
        if self.exclusive and self.controls == 1:
            return 1
        if self.shortest * clocks.MAX_TICKS < self.duration:
            return sys.maxsize
        return max(1, clocks.ticks_within(self.duration, self.shortest))

    @property
    def most_segments(self) -> int:
        """The most segments that fit, and are allowed."""
        return min(self.fitting_segments, self.max_segments or sys.maxsize)

    @property
    def most_tv(self) -> int:
        """The largest TV that those segments can have, and that is allowed."""
        widest = (self.most_segments - 1) * (2 if self.exclusive else self.controls)
        return widest if self.max_tv is None else min(widest, self.max_tv)
