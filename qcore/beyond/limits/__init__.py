"""Every limit on a schedule: whether it holds, how to repair it, and its rows for the tuner.

Its users ask `Limits` whether a schedule obeys them, and take its rows. Beyond that, the search plans with the TV, the
segments, the dwell and the clock, and its solvers on ticks ask whether there are limits on `each` control. `add_ramps`
holds its edges for `on_time`, `max_switches` and `max_tv`. docs/development.md says how to add a limit.
"""

import math
import sys
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, fields, replace
from itertools import combinations
from random import Random
from typing import Any, Self

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from qcore._support import checks
from qcore._support.arrays import Array
from qcore.beyond import clocks
from qcore.beyond.drafts import Draft, Stretch
from qcore.beyond.limits import controls
from qcore.beyond.limits.controls import ControlLimits
from qcore.beyond.polytope import ROUNDING, Polytope
from qcore.problem import Problem
from qcore.schedule import Schedule

TIME_NOISE = 1e-9  # relative: how far floating-point error may move a time
INSTANT = 1e-12  # of the duration: what is left of a schedule in free time if doing nothing is best
MOST_SWITCHES = 2000  # that the limits may demand

PerControl = float | Sequence[float | None] | None


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a schedule must obey, in one object that the searches, `add_ramps` and `calibrate` take as `limits`.

    A pulse is a time in which one control is on, whatever the others do. On means the value 1, whatever the `levels`.
    The first four limits are one number for all controls, or a list with a number or None for each. All times are in
    the problem's unit. On a clock, each is tightened to whole ticks.

    Parameters
    ----------
    min_on : float or list, optional
        The shortest pulse, also at the start and at the end.
    min_off : float or list, optional
        The shortest gap between two pulses. The time before the first pulse and after the last is free.
    max_on : float or list, optional
        The longest pulse. It needs a `min_off`, a `min_dwell` or a clock, since a vanishing gap would evade it.
    max_switches : int or list, optional
        How often a control may turn on or off.
    on_time : scipy.optimize.Bounds or scipy.optimize.LinearConstraint, optional
        Limits on the vector of the controls' total times on, such as a duty cycle, a net-zero pulse or shared power.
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

    A drive that may be on for at most 2 units of time, in pulses of 0.5 to 1:

    >>> from scipy.optimize import Bounds
    >>> duty = Limits(min_on=0.5, max_on=1, min_off=0.1, on_time=Bounds(0, 2))
    >>> flip = qcore.Problem(None, [[[0, 0.5], [0.5, 0]]], 5.0, qcore.StateTransfer([1, 0], [0, 1]))
    >>> best = qcore.solve(flip, limits=duty, effort=0.1).schedule
    >>> (best.durations @ best.values).round(9).tolist()
    [2.0]
    """

    min_on: PerControl = None
    min_off: PerControl = None
    max_on: PerControl = None
    max_switches: PerControl = None
    on_time: Bounds | LinearConstraint | dict[str, Any] | None = None
    max_tv: int | None = None
    max_segments: int | None = None
    min_dwell: float = 0.0
    clock: float | None = None
    free_time: bool = False

    # What `on` takes from the problem.
    duration = math.inf
    controls = 0
    exclusive = False
    each = None  # type: ControlLimits | None

    def __post_init__(self) -> None:
        checked = vars(self)  # the class is frozen, so the fields are set past it
        checked["min_dwell"] = checks.not_negative("min_dwell", self.min_dwell)
        checked["free_time"] = checks.truth("free_time", self.free_time)
        checked.update(self.plain())
        if self.max_tv is not None:
            checked["max_tv"] = checks.whole("max_tv", self.max_tv, 0)
        if self.max_segments is not None:
            checked["max_segments"] = checks.whole("max_segments", self.max_segments, 1)

    @staticmethod
    def checked(limits: object) -> "Limits":
        """The argument `limits`, if it is of this class."""
        if not isinstance(limits, Limits):
            raise ValueError(f"limits must be a qcore.Limits, but is of type {type(limits).__name__}.")
        return limits

    def joined(self, other: "Limits") -> Self:
        """These limits with those that `other` sets. Both must agree on any that both set."""
        added = other._given()
        for name, own in self._given().items():
            if added.get(name, own) != own:
                raise ValueError(f"{name} is given as {added[name]}, and in limits as {own}. Give it once.")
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
        limits = self.lasting(duration)
        vars(limits).update(min_dwell=min(dwell, duration), clock=clock)
        vars(limits).update(controls=len(problem.names), exclusive=problem.exclusive)
        if self._given().keys() & controls.NAMES:
            vars(limits)["each"] = ControlLimits.of(self.plain(), limits.controls, duration, limits.min_dwell, clock)
        return limits

    def lasting(self, duration: float) -> Self:
        """The same limits with another `duration`."""
        limits = copy(self)
        vars(limits)["duration"] = duration
        return limits

    def plain(self) -> dict[str, Any]:
        """The limits on each control as JSON holds them, with None for no bound. `Limits` takes them back."""
        return {name: controls.plain(name, getattr(self, name)) for name in controls.NAMES}

    def in_words(self) -> str:
        """Those that are set, for a message."""
        return ", ".join(f"{name}={value}" for name, value in self._given().items())

    def options(self) -> dict[str, object]:
        """What a result records of the other limits."""
        options = {name: value for name, value in self._given().items() if name not in controls.NAMES}
        if self.free_time:
            options["longest"] = self.duration
        return {"min_dwell": self.min_dwell} | options

    def _given(self) -> dict[str, Any]:
        """The fields that are set."""
        return {each.name: value for each in fields(self) if (value := getattr(self, each.name)) != each.default}

    # Whether a schedule obeys them.

    def require_obeyed(self, problem: Problem, schedule: Schedule, name: str) -> None:
        """Refuse a binary schedule that breaks any of them but the clock. `name` is its argument's."""
        breach = replace(self, clock=None).on(problem).lasting(schedule.duration).breach(Draft.of(schedule))
        if breach:
            raise ValueError(f"{name} must obey {breach}. Loosen that limit, or get another schedule from solve.")

    def allows_pattern(self, pattern: int) -> bool:
        """Whether a segment may have the controls on whose bits are set in `pattern`."""
        return not self.exclusive or pattern.bit_count() == 1

    def rows(self, patterns: list[int]) -> list[LinearConstraint]:
        """Linear limits on the durations of this sequence, beside the dwell and the total."""
        return [] if self.each is None else self.each.rows(patterns)

    def polytope(self, patterns: list[int]) -> Polytope | None:
        """All durations that this sequence may have, without the clock. None if it has no `rows`."""
        rows = self.rows(patterns)
        if not rows:
            return None
        count = len(patterns)
        least_total = max(self.shortest, INSTANT * self.duration) if self.free_time else self.duration
        return Polytope(
            np.concatenate([np.eye(count), np.ones((1, count)), *(row.A for row in rows)]),
            np.concatenate([[self.min_dwell] * count, [least_total], *(row.lb for row in rows)]),
            np.concatenate([[math.inf] * count, [self.duration], *(row.ub for row in rows)]),
            self.duration,
        )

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
        if self.each is not None and self.each.surplus(draft):
            return f"max_switches={self.max_switches}, but switches a control more often"
        for row in self.rows(patterns):
            lengths = row.A @ durations
            for length in lengths[np.minimum(lengths - row.lb, row.ub - lengths) < -ROUNDING * self.duration]:
                return f"the limits ({self.in_words()}), but has a pulse, a gap or a time on of {length:.12g}"
        if self.clock is not None and not clocks.is_on_clock(np.array(durations), self.clock):
            return f"clock={self.clock:g}, but switches between two ticks"
        return None

    # How to repair one.

    def repaired(self, draft: Draft) -> Draft:
        """A draft like this one that obeys all but the clock and the limits on the TV and the segments, if it can."""
        if not all(map(self.allows_pattern, draft.patterns)):
            kept = [length * self.allows_pattern(pattern) for pattern, length in zip(*draft, strict=True)]
            if any(kept):
                draft = Draft(draft.patterns, kept).merged()
        while self.each is not None and (surplus := self.each.surplus(draft)):
            draft = self._thinned(draft, surplus)
        draft = thinner = Draft(draft.patterns, self.fitted(draft.durations))
        while (polytope := self.polytope(thinner.patterns)) is not None:
            durations = self.inside(np.array(thinner.durations), polytope)
            if durations is not None:
                return Draft(thinner.patterns, durations.tolist())
            if len(thinner.patterns) == 1:
                return draft
            for _ in range(1 + len(thinner.patterns) // 16):  # its pulses and gaps may be too many for the duration
                thinner = self._thinned(thinner, thinner.stretches())
        return thinner

    def _thinned(self, draft: Draft, stretches: list[Stretch]) -> Draft:
        """The draft without one of these stretches, most likely a short one. Its own digits seed that choice."""
        random = Random(hash(tuple(draft.durations))).random
        if self.exclusive:
            stretches = [stretch for stretch in stretches if draft.patterns[stretch[0]] >> stretch[2] & 1]
        return draft.without_one(stretches, [1.0] * self.controls, random, by_segments=self.exclusive)

    def inside(self, durations: Array, polytope: Polytope) -> Array | None:
        """The nearest durations in a sequence's polytope, if it has any. Long segments give way the most."""
        found = polytope.nearest(durations, durations + durations.mean() / len(durations) ** 2)
        return None if found is None else self.snapped(found)

    def snapped(self, durations: Array) -> Array:
        """Durations that are at the dwell but for rounding, set to it."""
        return np.where(durations < self.min_dwell + INSTANT * durations.sum(), self.min_dwell, durations)

    def playable(self, durations: Array, polytope: Polytope | None = None) -> Array:
        """Durations like these that fit and obey the dwell, with each switch at its nearest tick.

        They are in the `polytope` too, if it is not empty and rounding does not take them out of it.
        """
        fitted = np.array(self.fitted(durations.clip(0).tolist()))
        if polytope is not None and (found := self.inside(fitted, polytope)) is not None:
            fitted = found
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

    def chopping_tv(self, lengths: list[float]) -> int:
        """The TV that it adds to cut a pulse of each control, of these lengths, into pulses that are allowed."""
        if self.each is None:
            return 0
        pulses = np.minimum(lengths, self.duration) // self.each.max_on
        return min(2 * self.switch_tv * int(pulses.sum()), MOST_SWITCHES)

    @property
    def most_tv(self) -> int:
        """The largest TV that those segments can have, and that is allowed."""
        widest = (self.most_segments - 1) * (2 if self.exclusive else self.controls)
        return widest if self.max_tv is None else min(widest, self.max_tv)
