"""Which columns of a table say when its segments are, and the durations that follow from them."""

from decimal import Decimal

import numpy as np

from qcore._support.arrays import Array
from qcore.interop.files import headings
from qcore.interop.files.columns import Column, is_amplitude

KINDS = ("auto", "start", "midpoint", "end", "edges", "durations", "none")
_ASK = "times='start', 'midpoint', 'end', 'edges' (with a closing row) or 'durations'"
# How much of its segment has passed at a time of each role.
_SHARES = {"start": (0,), "midpoint": (0.5,), "end": (1,), "time": (0, 0.5, 1), "duration": (0,)}
_TOO_SMALL_FOR_AMPLITUDES = 1e-3
_NEAR = 2e-5  # numbers this close count as alike in telling what a column is, but never in reading it
_ROUNDED = 5  # a fraction with so many digits may have been rounded


def named(columns: list[Column], kind: str) -> list[Column]:
    """The columns whose headings are about time. Each gets its role."""
    found: list[Column] = []
    for column in columns:
        role, numbers = headings.role(column.label), column.numbers
        roles = {other.role for other in found}
        # Once the times are known, a control may have any name.
        is_known = "duration" in roles or ("time" in roles and role not in ("duration", "length"))
        may_be_control = is_amplitude(numbers).all() and not (_rises(numbers) and np.diff(numbers).all())
        is_control = may_be_control and (is_known or (role == "length" and 0 in numbers))
        if role and not is_control and (kind != "none" or role == "duration"):
            column.role = role.replace("length", "duration")
            found.append(column)
    return found


def unnamed(columns: list[Column], duration: float | None, is_picking: bool) -> list[Column]:
    """The first column, if it rises and cannot be an amplitude. A column that only may be about time is queried."""
    for column in columns:
        numbers = column.numbers
        size = abs(numbers).max()
        is_in_range = size > _TOO_SMALL_FOR_AMPLITUDES and is_amplitude(numbers).all()
        if duration and numbers.min() > 0 and (np.ptp(numbers) or not is_in_range):
            column.refuse(
                np.isclose(numbers.sum() / duration, 1e3 ** np.arange(-4, 5), _NEAR, 0).any(),  # in any unit
                "starts a column that sums to the duration, and may hold the segments' lengths. "
                "If so, pass times='durations' and time_column=. If not, pass times='none'.",
            )
        if _rises(numbers):
            is_first = column is columns[0] and np.diff(numbers).all()
            # Uneven numbers beside no on/off control are as likely a rising amplitude beside its phase.
            beside = np.array([other.numbers[:-1] for other in columns[1:]])
            is_likely = is_picking or _is_even(numbers) or (beside.any() and is_amplitude(beside).all())
            if is_first and is_likely and not is_in_range and not -numbers[0] == numbers[-1] == 1:
                return [column]
            fits = duration and 0.5 <= size / duration <= 1 + _NEAR and not headings.AMPLITUDE.fullmatch(column.label)
            column.refuse(
                is_picking or (is_first and (fits or not is_in_range)),
                f"starts a column that may be times or a control. Pass {_ASK} with time_column=, or times='none'.",
            )
    return []


def ends_beside(starts: Column, others: list[Column]) -> list[Column]:
    """A column that holds each next start holds the ends, under any heading. One that only may hold ends is queried."""
    for column in others:
        ends = column.numbers
        is_chance = len(set(ends) - {0, 1}) < 3 and is_amplitude(ends).all()  # a short control may lie so too
        may_be_ends = _rises(np.ravel([starts.numbers, ends], "F")) and not is_chance
        if may_be_ends and len(ends) > 1 and (ends[:-1] == starts.numbers[1:]).all():
            column.role = "end"
            return [column]
        column.refuse(
            may_be_ends,
            "starts a column that may hold the segments' ends. Head it 'end', or pick it as a control with columns=.",
        )
    return []


def durations(columns: list[Column], values: Array, kind: str, duration: float | None) -> Array:
    """The lengths of the segments. There is one fewer than rows of `values` if the last only closes the table."""
    units = {unit for column in columns for unit in headings.STATED_UNIT.findall(column.label)}
    if len(units) > 1:
        raise ValueError(f"its headings have the time units {sorted(units)}. Write all times in the same one.")
    by_role = {column.role: column for column in columns}
    start = by_role.get("start") or by_role.get("time")
    if source := by_role.get("duration"):
        lengths = source.finite()
    elif start and (source := by_role.get("end")):
        lengths = source.finite() - start.finite()
    else:
        first = columns[0]
        for column in columns:
            column.refuse(column.finite() != first.finite(), "is a second time in its row. Pick one with time_column=.")
        return _from_times(first, values, kind, duration)
    source.refuse(lengths < 0, "makes a duration negative.")
    is_from_zero = kind == "auto" and (duration or np.inf) > lengths.sum() * (1 + _NEAR)
    for column in columns:
        times = column.finite()
        # Two times in a row are rounded alike. Two times and a length may each be off by half of the last digit.
        of_times, of_lengths = np.split(_last_digit(np.append(times, lengths), 0), 2)
        rounding = 1.6 * of_times + (column.role == "midpoint") * of_lengths  # which may be twice their midpoints
        slack = 1e-12 * max(abs(times)) + ("duration" in by_role) * rounding
        gaps = min((_gaps(times - share * lengths, lengths, is_from_zero) for share in _SHARES[column.role]), key=sum)
        column.refuse(
            column is not source and gaps > slack,
            "leaves a gap before its segment, or an overlap. Add a row for each gap. If only the first row is late, "
            "times='start' counts from there. If there is a column of lengths, times='durations' uses it alone.",
        )
    return lengths


def _gaps(starts: Array, lengths: Array, is_from_zero: bool) -> Array:
    """How far each segment starts from the end of the one before."""
    return abs(np.append(is_from_zero * max(starts[0], 0), np.diff(starts) - lengths[:-1]))


def _from_times(column: Column, values: Array, kind: str, duration: float | None) -> Array:
    written = column.numbers
    column.refuse(
        np.diff(written, prepend=-np.inf) < 0, "is before the time above. For lengths, pass times='durations'."
    )
    times = written - min(written[0], 0)  # an oscilloscope's start before its trigger
    # Rounding never accounts for more than about half a step.
    slack = min(max(_last_digit(written, _ROUNDED)), times.mean() / len(times)) + 1e-12 * max(abs(written))
    if kind == "auto" and column.role in ("midpoint", "end"):
        kind = column.role
    elif kind == "auto":
        column.refuse(
            column.role == "start" and times[0] > 0,
            "leaves a gap before the first start. Add a row for time 0, or pass times='start' to count from here.",
        )
        kind = _kind(column, times, slack, duration) if duration else _kind_by_rows(column, times, values)
    column.refuse(written[0] < 0 and kind in ("midpoint", "end"), "is below 0, so it needs times='start'.")
    if kind == "start" and not duration and len(times) > 1 and _is_even(times):
        duration = np.diff(times).mean() * len(times)
    if kind == "midpoint":
        signs = (-1.0) ** np.arange(len(times))
        edges = np.append(0, 2 * signs * np.cumsum(signs * times))
        slack *= 2 * len(times)
    elif kind == "start":
        edges = np.append(times, times[0] + (duration or np.nan))
    else:
        edges = np.append(0, times) if kind == "end" else times
    if duration and abs(edges[-1] - edges[0] - duration) <= slack:
        edges[-1] = edges[0] + duration
    # Equal steps are what was meant if they round to the digits that are written.
    even = np.linspace(edges[0], edges[-1], len(edges))
    lengths = np.diff(even if (abs(even - edges) <= 0.51 * slack).all() else edges)
    if kind == "auto" or not (lengths >= 0).all() or (duration and abs(lengths.sum() / duration - 1) > 1e-12):
        misfit = f"do not fit the duration {duration}. Are the units the same? If so, pass"
        cause = misfit if duration else "do not say when the last segment ends. Pass duration=, or"
        raise ValueError(f"the times up to {column.cells[-1]} in line {column.lines[-1]} {cause} {_ASK}.")
    return lengths


def _kind(column: Column, times: Array, slack: float, duration: float) -> str:
    """What a column of times holds, or "auto" if the duration does not say."""
    if abs(times[-1] - duration) <= slack:
        return "end" if times[0] else "edges"
    if times[0]:  # as midpoints, 1, 2, 3 would leave no time for the second segment
        return "auto" if 2 * times[0] in times[1:2] else "midpoint"
    # Times that stop far short of the duration are more likely in another unit than followed by one long step.
    is_regular = len(times) > 2 and column.role != "start" and _is_even(times)
    stops_short = 0 < 999 * times[-1] < duration or (is_regular and not _is_even(np.append(times, duration)))
    return "auto" if stops_short else "start"


def _kind_by_rows(column: Column, times: Array, values: Array) -> str:
    """The same without a duration."""
    if times[0]:
        return "midpoint" if len(times) > 1 and _is_even(np.append(-times[0], times)) else "auto"
    last = values[-1]
    if np.isnan(last).all() or (not _is_even(times) and (not last.any() or (last == values[-2]).all())):
        return "edges"
    return "start" if column.role == "start" else "auto"


def _last_digit(numbers: Array, least: int) -> Array:
    """Just under one unit in the last digit if a number may be rounded and has `least` digits as a fraction, or 0."""
    written = (Decimal(repr(entry)).as_tuple() for entry in numbers.tolist())
    exponents, sizes = np.transpose([(exponent, len(digits)) for _, digits, exponent in written])
    fraction_sizes = sizes * (numbers % 1 != 0)
    size = max(fraction_sizes)
    # Trailing zeros are often left out, so all have the longest fraction's digits, up to the finest decimal.
    units = 10.0 ** np.maximum(exponents + sizes - size, exponents.min())
    is_single = (np.frexp(numbers)[0] * 2**24 % 1 == 0).all()  # single precision, written with all its digits
    units = np.maximum(units, is_single * abs(numbers) / 2**23)
    return 0.99 * (units < 1) * (size >= _ROUNDED) * (fraction_sizes >= least) * units


def _rises(numbers: Array) -> bool:
    """Whether they never fall, and are more than off and on."""
    return bool((np.diff(numbers) >= 0).all() and np.ptp(numbers) and not set(numbers) <= {0, 1})


def _is_even(times: Array) -> bool:
    share = min(_NEAR, 0.25 / len(times))  # well below a step, however many there are
    return bool(max(abs(times - np.linspace(times[0], times[-1], len(times)))) <= share * np.ptp(times))
