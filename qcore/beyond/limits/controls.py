"""The limits on each control: its pulses, its gaps, its switches and its time on.

A *stretch* is a run of segments in which one control does not switch. It is a *pulse* if the control is on, and a *gap*
if it is off between two pulses.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse import issparse

from qcore._support import checks
from qcore._support.arrays import Array
from qcore.beyond import clocks
from qcore.beyond.drafts import Draft, Stretch, values_of
from qcore.beyond.polytope import ROUNDING

#: What each limit is when it is not set.
UNLIMITED = {"min_on": 0.0, "min_off": 0.0, "max_on": math.inf, "max_switches": math.inf}
NAMES = (*UNLIMITED, "on_time")

PerControl = float | Sequence[float | None] | None
OnTime = Bounds | LinearConstraint | dict[str, Any] | None


def checked_per_control(name: str, value: Any) -> PerControl:
    """One number or a tuple of them, with None for no limit."""
    if checks.is_sequence(value) or np.ndim(value) == 1:
        return tuple(_checked_number(name, each) for each in value)
    return _checked_number(name, value)


def _checked_number(name: str, value: Any) -> float | None:
    if value is None or (np.ndim(value) == 0 and value == UNLIMITED[name]):
        return None
    return checks.whole(name, value, 0) if name == "max_switches" else checks.not_negative(name, value)


def plain_on_time(given: OnTime) -> dict[str, Any] | None:
    """Lists that JSON can hold, with None for no bound. The matrix `A` is None for bounds on each control."""
    if given is None:
        return None
    parts = vars(given) if isinstance(given, Bounds | LinearConstraint) else given
    if not (isinstance(parts, dict) and "lb" in parts and "ub" in parts):
        raise ValueError(f"on_time must be SciPy's Bounds or one LinearConstraint, as Bounds(0, 2), but is {given!r}.")
    lower, upper = np.broadcast_arrays(_bounds(parts["lb"], -math.inf), _bounds(parts["ub"], math.inf))
    if not ((lower <= upper) & (lower < math.inf) & (upper > -math.inf)).all():
        raise ValueError(f"on_time must have each lower bound at most the upper one, but has {lower} and {upper}.")
    matrix: Any = parts.get("A")
    if matrix is not None:
        matrix = np.array(matrix.toarray() if issparse(matrix) else matrix, float, ndmin=2)
        checks.finite("on_time", matrix)
        matrix = matrix.tolist()
    lists = [[None if math.isinf(bound) else bound for bound in side.tolist()] for side in (lower, upper)]
    return {"A": matrix, "lb": lists[0], "ub": lists[1]}


def _bounds(side: Any, unbounded: float) -> Array:
    return np.array([unbounded if bound is None else bound for bound in np.ravel(side)], float)


class Span(NamedTuple):
    """The segments from `first` to before `after` are a stretch of `control`, which lasts from `least` to `most`."""

    first: int
    after: int
    control: int
    least: float
    most: float


@dataclass(frozen=True)
class ControlLimits:
    """One entry for each control. The times on t obey `lower` ≤ `weights` t ≤ `upper`, and no weight exceeds 1."""

    names: tuple[str, ...]
    min_on: list[float]
    min_off: list[float]
    max_on: list[float]
    max_switches: list[float]
    weights: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, given: dict[str, Any], names: tuple[str, ...], dwell: float, clock: float | None) -> "ControlLimits":
        """From the plain form of the limits. On a clock, they are tightened to whole ticks."""
        min_on, min_off, max_on, max_switches = (_for_each(name, given[name], len(names)) for name in UNLIMITED)
        weights, lower, upper = _linear(given["on_time"], len(names))
        if clock is not None:
            min_on = [clocks.ticks_covering(length, clock) * clock for length in min_on]
            min_off = [clocks.ticks_covering(length, clock) * clock for length in min_off]
            max_on = [clocks.ticks_within(length, clock) * clock if length < math.inf else length for length in max_on]
            is_whole = (weights == weights.round()).all(axis=1)
            lower = np.where(is_whole, np.ceil(lower / clock - clocks.TOLERANCE) * clock, lower)
            upper = np.where(is_whole, np.floor(upper / clock + clocks.TOLERANCE) * clock, upper)
        # A gap that vanished would join two pulses into one that is too long.
        least_gap = max(dwell, clock or 0.0)
        min_off = [max(gap, least_gap) if most < math.inf else gap for gap, most in zip(min_off, max_on, strict=True)]
        return cls(names, min_on, min_off, max_on, max_switches, weights, lower, upper)

    def without(self, name: str) -> "ControlLimits":
        """The same with one limit lifted."""
        if name == "on_time":
            return replace(self, weights=self.weights[:0], lower=self.lower[:0], upper=self.upper[:0])
        lifted: dict[str, Any] = {name: [UNLIMITED[name]] * len(self.names)}
        return replace(self, **lifted)

    def rows(self, patterns: list[int]) -> list[LinearConstraint]:
        """What the durations of this sequence must obey: a stretch is a sum of neighbours, and so is a time on."""
        spans = list(self._spans(patterns))
        if not spans and not len(self.weights):
            return []
        matrix = np.zeros((len(spans) + len(self.weights), len(patterns)))
        for row, span in zip(matrix, spans, strict=False):
            row[span.first : span.after] = 1
        matrix[len(spans) :] = self.weights @ values_of(patterns, len(self.names)).T
        lower = [*(span.least for span in spans), *self.lower]
        upper = [*(span.most for span in spans), *self.upper]
        return [LinearConstraint(matrix, lower, upper)]

    def surplus(self, draft: Draft) -> list[Stretch]:
        """The stretches of the controls that switch too often."""
        stretches = draft.stretches()
        counts = [-1] * len(self.names)
        for _, _, control in stretches:
            counts[control] += 1
        return [stretch for stretch in stretches if counts[stretch[2]] > self.max_switches[stretch[2]]]

    def breach(self, draft: Draft) -> str | None:
        """As `Limits.breach`."""
        for _, _, control in self.surplus(draft):
            return f"max_switches={self.max_switches[control]:g} for {self.names[control]}, but switches more often"
        times = [0.0, *accumulate(draft.durations)]
        noise = ROUNDING * times[-1]
        for first, after, control, least, most in self._spans(draft.patterns):
            length = times[after] - times[first]
            if not least - noise <= length <= most + noise:
                name, kind = ("min_on", "pulse") if draft.patterns[first] >> control & 1 else ("min_off", "gap")
                limit = f"max_on={most:g}" if length > most else f"{name}={least:g}"
                return f"{limit} for {self.names[control]}, but has a {kind} of {length:.12g}"
        on_times = draft.durations @ values_of(draft.patterns, len(self.names))
        if not self._allows(on_times, noise):
            return f"on_time, but its times on are {', '.join(f'{time:.12g}' for time in on_times)}"
        return None

    def allow_ticks(self, values: Array, clock: float) -> Array:
        """Whether each of many schedules obeys them. `values` is ticks × schedules × controls, and true where on."""
        least = np.array([self.min_off, self.min_on]) / clock - 0.5
        most = np.array(self.max_on) / clock + 0.5
        run = np.ones(values.shape[1:], int)  # the ticks since the last switch
        switches = np.zeros_like(run)
        is_broken = np.zeros(run.shape, bool)
        for before, now in zip(values, [*values[1:], None], strict=True):
            ends = before if now is None else before != now  # the time after the last pulse is no gap
            is_short = run < np.where(before, least[1], least[0] * (switches > 0))
            is_broken |= (ends & is_short) | (before & (run > most))
            if now is not None:
                switches += ends
                run = np.where(ends, 1, run + 1)
        is_broken |= switches > self.max_switches
        return ~is_broken.any(axis=1) & self._allows(clock * values.sum(axis=0), ROUNDING * clock * len(values))

    def _allows(self, on_times: Array, noise: float) -> Array:
        totals = on_times @ self.weights.T
        return ((totals >= self.lower - noise) & (totals <= self.upper + noise)).all(axis=-1)

    def _spans(self, patterns: list[int]) -> Iterator[Span]:
        """The pulses and gaps whose lengths are limited."""
        for control, (min_on, min_off, max_on) in enumerate(zip(self.min_on, self.min_off, self.max_on, strict=True)):
            first = 0
            for after in range(1, len(patterns) + 1):
                is_on = patterns[first] >> control & 1
                if after < len(patterns) and patterns[after] >> control & 1 == is_on:
                    continue
                if is_on and (min_on or max_on < math.inf):
                    yield Span(first, after, control, min_on, max_on)
                elif not is_on and min_off and first > 0 and after < len(patterns):
                    yield Span(first, after, control, min_off, math.inf)
                first = after


def _for_each(name: str, value: PerControl, count: int) -> list[float]:
    values = value if isinstance(value, Sequence) else [value] * count
    if len(values) != count:
        raise ValueError(f"{name} must be one number, or one for each of the {count} controls, but has {len(values)}.")
    return [UNLIMITED[name] if each is None else each for each in values]


def _linear(plain: dict[str, Any] | None, count: int) -> tuple[Array, Array, Array]:
    """The weights and the bounds of the limits on the times on."""
    plain = plain or {"A": None, "lb": [None], "ub": [None]}
    weights = np.eye(count) if plain["A"] is None else np.array(plain["A"])
    if weights.shape[1:] != (count,) or len(plain["lb"]) not in (1, len(weights)):
        came = f"{len(plain['lb'])} bounds" + ("" if plain["A"] is None else f" and a matrix of shape {weights.shape}")
        raise ValueError(f"on_time must limit the times on of the {count} controls, but has {came}.")
    scales = abs(weights).max(axis=1)
    scales[scales == 0] = 1
    lower = _bounds(plain["lb"], -math.inf) / scales
    upper = _bounds(plain["ub"], math.inf) / scales
    binds = np.isfinite(lower) | np.isfinite(upper)
    return (weights / scales[:, None])[binds], lower[binds], upper[binds]
