"""An instrument's clock: whether it suits a duration, and whether segments last whole ticks.

A clock is the length of one tick, in the unit of the problem's duration. It is the inverse of a sample rate.
"""

import math

import numpy as np

from qcore._support import checks
from qcore._support.arrays import Array

MAX_TICKS = 1e12
#: How far from a whole number of ticks a length may be, in ticks, on top of the floating-point error.
TOLERANCE = 1e-6
_DOUBLE_PRECISION = 1e-14
_SINGLE_PRECISION = float(np.finfo(np.float32).eps)
_SINGLE_PRECISION_RANGE = float(np.finfo(np.float32).max)
_FEW_BITS = 12
UNIT_ADVICE = "A clock is the length of one tick in the duration's unit, and not a sample rate."


def plausible_clock(clock: object, duration: float) -> float:
    """The clock as a number, if between one tick and `MAX_TICKS` fit into `duration`. It need not divide it.

    A clock that has passed through single precision is restored to the value that was meant.

    >>> plausible_clock(np.float32(0.1), 5.0)
    0.1
    """
    tick = _restored(checks.positive("clock", clock), duration)
    count = duration / tick
    if count < 1 - TOLERANCE:
        raise ValueError(
            f"clock must not be longer than the duration {duration:.12g}, but is {tick:.12g}. {UNIT_ADVICE}"
            f"{_rate_advice(tick, duration)}"
        )
    if count > MAX_TICKS * (1 + _DOUBLE_PRECISION):
        raise ValueError(f"clock must give at most 1e12 ticks, but {tick:.12g} gives {count:.3g}. {UNIT_ADVICE}")
    return tick


def checked_clock(clock: object, duration: float) -> float:
    """`plausible_clock`, if it also divides `duration`. Go on with the returned value, and not with the given one."""
    tick = plausible_clock(clock, duration)
    if _divides(tick, duration):
        return tick
    count = duration / tick
    raise ValueError(
        f"clock must divide the duration {duration:.12g}, but {tick:.12g} goes into it {count:.12g} times. "
        f"Use problem.with_duration(t) with t = {math.floor(count) * tick:.12g} or {math.ceil(count) * tick:.12g}."
        f"{_rate_advice(tick, duration)}"
    )


def ticks_within(length: float, clock: float) -> int:
    """The most whole ticks that fit into `length`, such as an upper limit on the duration. It may have any sign."""
    if _is_whole(np.abs([length]), clock).all():
        return round(length / clock)
    return math.floor(length / clock)


def ticks_covering(length: float, clock: float) -> int:
    """The fewest whole ticks that last at least `length`, such as a least dwell."""
    if _divides(clock, length):
        return round(length / clock)
    return math.ceil(length / clock)


def is_on_clock(durations: Array, clock: float) -> bool:
    """Whether each of `durations` is a whole number of ticks, and at least one."""
    return bool(_is_whole(durations, clock).all() and durations.min() > clock / 2)


def ticks_of(durations: Array, clock: float) -> Array:
    """The number of ticks in each of `durations`, as integers. A schedule with one that is not whole is refused.

    >>> ticks_of(np.array([0.1, 0.3]), 0.1)
    array([1, 3])
    """
    ticks = durations / clock
    is_whole = _is_whole(durations, clock)
    if not is_whole.all():
        segment = is_whole.argmin()
        raise ValueError(
            f"schedule must be on the clock, but its segment {segment} lasts {ticks[segment]:.12g} ticks of "
            f"{clock:.12g}. Get one that is from solve(problem, clock={clock:.12g}, initial=schedule)."
            f"{_rate_advice(clock, durations.sum())}"
        )
    return ticks.round().astype(int)


def rounded_ticks(durations: Array, clock: float, least: int) -> Array:
    """Each switching time at its nearest tick. If all durations have `least` ticks, they keep them."""
    ends = np.maximum(durations / clock - least, 0).cumsum()
    return least + np.diff(np.floor(ends + 0.5), prepend=0)


def _is_whole(lengths: Array, clock: float) -> Array:
    """For each length, whether it is a whole number of ticks. This is the one place that decides it."""
    ticks = lengths / clock
    gaps = np.abs(ticks - ticks.round())
    # Lengths are often differences of times, so their error is that of the total.
    is_whole = gaps <= TOLERANCE + _DOUBLE_PRECISION * ticks.sum()
    if is_whole.all() or not _were_single_precision(lengths):
        return is_whole
    return gaps <= TOLERANCE + _SINGLE_PRECISION * ticks


def _divides(clock: float, length: float) -> bool:
    return is_on_clock(np.array([length]), clock)


def _were_single_precision(numbers: Array) -> bool:
    """Whether all are single-precision numbers, and some have stray digits, as 0.10000000149 has and 0.5 has not."""
    if numbers.max() > _SINGLE_PRECISION_RANGE:
        return False
    singles = numbers.astype(np.float32)
    if (singles != numbers).any():
        return False
    is_short_in_decimal = singles.astype(str).astype(float) == numbers
    is_short_in_binary = np.ldexp(np.frexp(numbers)[0], _FEW_BITS) % 1 == 0
    return not (is_short_in_decimal | is_short_in_binary).all()


def _restored(clock: float, duration: float) -> float:
    """What a single-precision clock stands for: its short decimal form, or else a whole fraction of the duration."""
    if not _were_single_precision(np.array([clock])):
        return clock
    decimal = float(str(np.float32(clock)))
    count = round(duration / clock)
    is_fraction = count > 0 and abs(duration / count / clock - 1) <= _SINGLE_PRECISION
    if is_fraction and not _divides(decimal, duration):
        return duration / count
    return decimal


def _rate_advice(clock: float, duration: float) -> str:
    """A sentence for a clock whose inverse would divide the duration, and otherwise nothing."""
    if clock <= 1 or duration * clock > MAX_TICKS or not _divides(1 / clock, duration):
        return ""
    return f" If {clock:.12g} is a rate, pass clock=1 / {clock:.12g}."
