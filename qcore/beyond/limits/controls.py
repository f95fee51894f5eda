"""The limits on each control: its pulses, its gaps, its switches and its time on.

A *stretch* is a run of segments in which one control does not switch. It is a *pulse* if the control is on, and a *gap*
if it is off between two pulses.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse import csr_array

from qcore._support import checks
from qcore._support.arrays import Array
from qcore.beyond import clocks
from qcore.beyond.drafts import Draft, Stretch, values_of
from qcore.beyond.polytope import Polytope

#: What each limit is when it is not set.
UNLIMITED = {"min_on": 0.0, "min_off": 0.0, "max_on": math.inf, "max_switches": math.inf}
NAMES = (*UNLIMITED, "on_time")


def plain(name: str, value: Any) -> Any:
    """A limit, checked and as JSON holds it, with None for no bound."""
    if name == "on_time" and value is not None:
        return _plain_on_time(value)
    if np.ndim(value) == 1:
        return [plain(name, each) for each in value]
    if value is None or np.array_equal(value, UNLIMITED[name]):
        return None
    return checks.whole(name, value, 0) if name == "max_switches" else checks.not_negative(name, value)


def _plain_on_time(given: Any) -> dict[str, Any]:
    """The matrix `A` is None for bounds on each control."""
    parts = vars(given) if isinstance(given, Bounds | LinearConstraint) else given
    if not (isinstance(parts, dict) and parts.keys() >= {"lb", "ub"}):
        raise ValueError(f"on_time must be SciPy's Bounds or one LinearConstraint, as Bounds(0, 2), but is {given!r}.")
    bounds = np.array(np.broadcast_arrays(_filled(parts["lb"], -math.inf), _filled(parts["ub"], math.inf)))
    if not (bounds[1] >= bounds[0].clip(-sys.float_info.max)).all() or math.inf in bounds[0]:
        raise ValueError(f"on_time must have each lower bound at most the upper one, but has {bounds.T.tolist()}.")
    matrix = parts.get("A")
    if matrix is not None:
        matrix = csr_array(matrix, dtype=float).toarray().tolist()
        checks.finite("on_time", np.array(matrix))
    lower, upper = np.where(np.isinf(bounds), np.array(None), bounds).tolist()
    return {"A": matrix, "lb": lower, "ub": upper}


def _filled(values: Any, unlimited: float) -> Array:
    return np.array([unlimited if value is None else value for value in np.ravel(values)], float)


class ControlLimits(NamedTuple):
    """One entry for each control, and the polytope of the controls' times on."""

    min_on: Array
    min_off: Array
    max_on: Array
    max_switches: Array
    on_time: Polytope

    @classmethod
    def of(
        cls, given: dict[str, Any], count: int, duration: float, dwell: float, clock: float | None
    ) -> "ControlLimits":
        """From their plain form, for so many controls. On a clock, they are tightened to whole ticks."""
        for name in UNLIMITED:
            if np.shape(given[name]) not in ((), (count,)):
                raise ValueError(f"{name} must be one number, or one for each of {count} controls: {given[name]}.")
        min_on, min_off, max_on, most = (
            _filled(given[name], none) * np.ones(count) for name, none in UNLIMITED.items()
        )
        linear = given["on_time"] or {"A": None, "lb": [None], "ub": [None]}
        weights = np.array(linear["A"] or np.eye(count))
        if weights.shape[1:] != (count,) or len(linear["lb"]) not in (1, len(weights)):
            raise ValueError(f"on_time must limit the times on of the {count} controls, but is {linear}.")
        scales = abs(weights).max(axis=1) + ~weights.any(axis=1)
        weights /= scales[:, None]
        lower = _filled(linear["lb"], -math.inf) / scales
        upper = _filled(linear["ub"], math.inf) / scales
        if clock is not None:
            is_whole = (weights % 1 == 0).all(axis=1)
            lower = np.where(is_whole, -_floored(-lower, clock), lower)
            upper = np.where(is_whole, _floored(upper, clock), upper)
            min_on = -_floored(-min_on, clock)
            min_off = -_floored(-min_off, clock)
            max_on = _floored(max_on, clock)
        # A gap that vanished would join two pulses into one that is too long.
        min_off = min_off.clip(np.isfinite(max_on) * max(dwell, clock or 0))
        binds = np.isfinite(lower) | np.isfinite(upper)
        return cls(min_on, min_off, max_on, most, Polytope(weights[binds], lower[binds], upper[binds], duration))

    def rows(self, patterns: list[int]) -> list[LinearConstraint]:
        """What the durations of this sequence must obey: a stretch is a sum of neighbours, and so is a time on."""
        values = values_of(patterns, len(self.min_on))
        parts = [(self.on_time.matrix @ values.T, self.on_time.lower, self.on_time.upper)]
        numbers = np.cumsum(values != np.concatenate([values[:1], values[:-1]]), axis=0)  # of each segment's stretches
        for control in np.flatnonzero(self.min_on + self.min_off):
            own = np.arange(numbers[-1, control] + 1)
            is_on = own % 2 != values[0, control]
            is_inner = (own > 0) & (own < own[-1])
            least = np.where(is_on, self.min_on[control], self.min_off[control] * is_inner)
            most = np.where(is_on, self.max_on[control], math.inf)
            parts.append((own[:, None] == numbers[:, control], least, most))
        matrix, lower, upper = map(np.concatenate, zip(*parts, strict=True))
        return [LinearConstraint(matrix, lower, upper)] if len(matrix) else []

    def surplus(self, draft: Draft) -> list[Stretch]:
        """The stretches of the controls that switch too often."""
        stretches = draft.stretches()
        controls = [control for _, _, control in stretches]
        has_surplus = np.bincount(controls, minlength=len(self.min_on)) - 1 > self.max_switches
        return [stretch for stretch in stretches if has_surplus[stretch[2]]]

    def allow_ticks(self, values: Array, clock: float) -> Array:
        """Whether each of many schedules obeys them. `values` is ticks × schedules × controls, and true where on."""
        run = np.full(values.shape[1:], 1.0)  # the ticks since the last switch
        switches = np.zeros(run.shape)
        is_broken = np.zeros(run.shape, bool)
        for tick, is_on in enumerate(values, 1):
            is_last = tick == len(values)
            ends = is_on if is_last else is_on != values[tick]  # the time after the last pulse is no gap
            least = np.where(is_on, self.min_on, self.min_off * (switches > 0))
            is_broken |= ends & (run + 0.5 < least / clock)
            is_broken |= is_on & (run - 0.5 > self.max_on / clock)
            switches += ends & (not is_last)
            run = np.where(ends, 1, run + 1)
        is_broken |= switches > self.max_switches
        return ~is_broken.any(axis=1) & (self.on_time.excess(clock * values.sum(axis=0)) == 0)


def _floored(lengths: Array, clock: float) -> Array:
    ticks = [length if math.isinf(length) else clocks.ticks_within(length, clock) for length in lengths]
    return clock * np.array(ticks)
