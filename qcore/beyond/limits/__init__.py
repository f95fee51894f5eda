"""Every limit on a schedule: whether it holds, how to repair it, and its rows for the tuner.

No other folder knows what a limit means. docs/development.md says how to add one.
"""

import math
import sys
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, fields, replace
from itertools import accumulate, combinations
from random import Random
from typing import Any, Self

import numpy as np
from scipy.optimize import LinearConstraint

from qcore._support import checks
from qcore._support.arrays import Array
from qcore.beyond import clocks
from qcore.beyond.drafts import Draft, Stretch
from qcore.beyond.limits import controls, counting
from qcore.beyond.limits.controls import ControlLimits, OnTime, PerControl
from qcore.beyond.polytope import ROUNDING, Polytope
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

TIME_NOISE = 1e-9  # relative: how far floating-point error may move a time
INSTANT = 1e-12  # of the duration: what is left of a schedule in free time if doing nothing is best
_MOST_PULSES = 10_000  # that the limits may demand


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a schedule must obey, in one object that the searches, `add_ramps` and `calibrate` take as `limits`.

    A *pulse* is a time in which one control is on, whatever the others do. On means the value 1, whatever the `levels`.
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
    on_time: OnTime = None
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
        for name in controls.UNLIMITED:
            checked[name] = controls.checked_per_control(name, checked[name])
        controls.plain_on_time(self.on_time)
        if self.max_tv is not None:
            checked["max_tv"] = checks.whole("max_tv", self.max_tv, 0)
        if self.max_segments is not None:
            checked["max_segments"] = checks.whole("max_segments", self.max_segments, 1)

    @staticmethod
    def kept(limits: "Limits | None", given: Schedule | Result | None = None) -> "Limits | None":
        """The argument `limits`, checked. Without it, those with which the result `given` was found, if any."""
        if limits is not None and not isinstance(limits, Limits):
            raise ValueError(f"limits must be a qcore.Limits, but is of type {type(limits).__name__}.")
        options = getattr(given, "options", {})
        if limits is None and "limits" in options:
            return Limits(**options["limits"], min_dwell=options.get("min_dwell", 0), clock=options.get("clock"))
        return limits

    @staticmethod
    def left_out(given: Schedule | Result, **imposed: float | None) -> str:
        """A sentence on the dwell and the clock with which `given` was found, if they are not `imposed` now."""
        options = getattr(given, "options", {})
        names = [name for name in ("min_dwell", "clock") if options.get(name) and not imposed.get(name)]
        limits = ", ".join(f"{name}={options[name]:g}" for name in names)
        return f" The tuning ignored the search's {limits}; pass limits=Limits({limits}) to keep that." * bool(names)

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
        if any(getattr(self, name) is not None for name in controls.NAMES):
            vars(limits)["each"] = ControlLimits.of(self.plain(), problem.names, limits.min_dwell, clock)
        return limits

    def lasting(self, duration: float) -> Self:
        """The same limits with another `duration`."""
        limits = copy(self)
        vars(limits)["duration"] = duration
        return limits

    def plain(self) -> dict[str, Any]:
        """The limits on each control as JSON holds them, with None for no bound. `Limits` takes them back."""
        given = {name: getattr(self, name) for name in controls.UNLIMITED}
        given = {name: list(value) if isinstance(value, tuple) else value for name, value in given.items()}
        return given | {"on_time": controls.plain_on_time(self.on_time)}

    def options(self) -> dict[str, object]:
        """What a result records of the other limits."""
        given = [field.name for field in fields(self) if getattr(self, field.name) != field.default]
        options = {name: getattr(self, name) for name in ["min_dwell", *given] if name not in controls.NAMES}
        return options | {"longest": self.duration} if self.free_time else options

    # Whether any schedule obeys them.

    def require_possible(self) -> None:
        """Refuse limits on the controls that contradict each other, and name those that do."""
        each = self.each
        if each is None:
            return
        in_ticks = "" if self.clock is None else f", in whole ticks of clock={self.clock:g}"
        for name, min_on, min_off, max_on in zip(each.names, each.min_on, each.min_off, each.max_on, strict=True):
            if min_on > self.duration * (1 + TIME_NOISE):
                raise ValueError(f"min_on must be at most the duration {self.duration:g}, but {name} has {min_on:g}.")
            if max_on < max(min_on * (1 - TIME_NOISE), self.shortest * (1 - TIME_NOISE), INSTANT * self.duration):
                raise ValueError(
                    f"max_on must be positive and at least min_on and min_dwell, but {name} has max_on={max_on:g}, "
                    f"min_on={min_on:g} and min_dwell={self.min_dwell:g}{in_ticks}."
                )
            if max_on < math.inf and not min_off:
                raise ValueError(
                    f"max_on needs a positive min_off, a min_dwell or a clock, and {name} has none. "
                    "A gap of no length would evade it."
                )
        least_tv = self.least_tv
        if least_tv is None:
            raise ValueError(f"No schedule obeys {' and '.join(self._in_conflict(each))}{in_ticks}. Loosen them.")
        if least_tv > 2 * _MOST_PULSES:
            raise ValueError(f"max_on leaves no schedule below TV {least_tv:,}. Is it in the duration's unit of time?")

    @property
    def least_tv(self) -> int | None:
        """No schedule with a smaller TV obeys them. None if none does at all."""
        try:
            counts = None if self.each is None else counting.fewest_pulses(self.each, self._frame())
        except counting.NoSchedule:
            return None
        return 0 if counts is None else counts.tv

    def simplest(self) -> list[Draft]:
        """A draft with that TV, where the limits may forbid every constant schedule. It mostly obeys them."""
        counts = None if self.each is None else counting.fewest_pulses(self.each, self._frame())
        if counts is None or self.each is None:
            return []
        draft = counting.spread_out(counts, self.each, self.exclusive)
        if not draft.duration:
            return []
        draft = self.repaired(draft if not self.min_dwell else draft.merged())
        return [Draft(draft.patterns, self.playable(np.array(draft.durations)).tolist()).merged()]

    def _frame(self) -> counting.Frame:
        most = (self.max_tv, self.max_segments)
        most_tv, most_segments = (math.inf if each is None else each for each in most)
        shared = (self.duration, self.free_time, self.clock, self.shortest, self.exclusive)
        return counting.Frame(*shared, most_tv, most_segments)

    def _in_conflict(self, each: ControlLimits) -> list[str]:
        """The limits that are left when all are lifted that the contradiction does not need."""
        rest = self
        needed = []
        for name in ["max_tv", "max_segments", "min_dwell", *controls.NAMES]:
            lifted = copy(rest)
            if name in controls.NAMES:
                vars(lifted)["each"] = (rest.each or each).without(name)
            else:
                vars(lifted)[name] = getattr(Limits, name)
            if lifted.least_tv is None:
                rest = lifted
            elif getattr(self, name) is not None:
                needed.append(name if name == "on_time" else f"{name}={getattr(self, name)}")
        return [*needed, f"the duration {self.duration:g}" + (" with exclusive controls" if self.exclusive else "")]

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
        if self.each is not None and (broken := self.each.breach(draft)):
            return broken
        for row in self.rows(patterns):
            if np.min(row.residual(np.array(durations))) < -ROUNDING * self.duration:
                return "the linear limits on the durations, but does not"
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
        removals = 1
        while (polytope := self.polytope(thinner.patterns)) is not None:
            durations = self.inside(np.array(thinner.durations), polytope)
            if durations is not None:
                return Draft(thinner.patterns, durations.tolist())
            if len(thinner.patterns) == 1:
                return draft
            for _ in range(removals):  # its pulses and gaps may be too many for the duration
                thinner = self._thinned(thinner, thinner.stretches())
            removals = 1 + (len(draft.patterns) - len(thinner.patterns)) // 4
        return thinner

    def _thinned(self, draft: Draft, stretches: list[Stretch]) -> Draft:
        """The draft without one of these stretches, most likely a short one. Its own digits seed that choice."""
        random = Random(hash(tuple(draft.durations))).random
        if self.exclusive:
            stretches = [stretch for stretch in stretches if draft.patterns[stretch[0]] >> stretch[2] & 1]
        if not stretches:
            return draft
        times = [0.0, *accumulate(draft.durations)]
        first, after, control = min(stretches, key=lambda each: (times[each[1]] - times[each[0]]) * random() ** 2)
        return draft.absorbed(first, random) if self.exclusive else draft.flipped(first, after, control)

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
        return min(self.fitting_segments, self.max_segments or sys.maxsize, self._most_switches // self.switch_tv + 1)

    @property
    def _most_switches(self) -> int:
        """Of all controls together. Between two switches of the same direction lie a pulse and a gap."""
        each = self.each
        if each is None:
            return sys.maxsize
        periods = np.add(each.min_on, each.min_off).clip(INSTANT * self.duration)
        return int(np.minimum(each.max_switches, 2 + 2 * np.floor(self.duration / periods + TIME_NOISE)).sum())

    def chopping_tv(self, lengths: list[float]) -> int:
        """The TV that it adds to cut a pulse of each control, of these lengths, into pulses that are allowed."""
        if self.each is None:
            return 0
        pulses = np.minimum(lengths, self.duration) // np.clip(self.each.max_on, None, 2 * self.duration)
        return 2 * self.switch_tv * int(min(pulses.sum(), _MOST_PULSES))

    @property
    def most_tv(self) -> int:
        """The largest TV that those segments can have, and that is allowed."""
        widest = (self.most_segments - 1) * (2 if self.exclusive else self.controls)
        widest = min(widest, self._most_switches)
        return widest if self.max_tv is None else min(widest, self.max_tv)
