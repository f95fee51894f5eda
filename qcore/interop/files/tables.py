"""A schedule's arrays as CSV. docs/files.md specifies what is read."""

import csv
import io
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qcore._support import checks
from qcore._support.arrays import NOISE, Array
from qcore.interop.files import PathName, headings, times, write_atomically
from qcore.interop.files.columns import Column, counts, is_amplitude
from qcore.interop.files.layout import columns_of

_SHAPE_FILE = re.compile(r"^##\s*(JCAMP-DX|XYPOINTS)", re.MULTILINE)
_RIGOL_TRACE = re.compile(r",Start,Increment,?\s+Sequence,")
_DATE_OR_TRUTH = re.compile(r"true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ /-]?\d+")
_PRINTED_LEVEL = 2e-5  # how far a level with five or six digits may be off


def write_table(path: PathName, values: Array, durations: Array, names: Sequence[str], with_times: bool) -> None:
    text = io.StringIO()
    ends = durations.cumsum()
    timing = [np.append(0, ends[:-1]), ends, durations] if with_times else [durations]
    writer = csv.writer(text)
    writer.writerow([*["start", "end", "duration"][-len(timing) :], *map(_as_text, names)])
    for row in np.column_stack([*timing, values]).tolist():
        writer.writerow([repr(entry).removesuffix(".0") for entry in row])
    # Excel reads UTF-8 only after a byte-order mark.
    write_atomically(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def _as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from reading a name as a formula, number or date, and us from misreading it."""
    is_plain = name[0].isalpha() and name == name.strip() and not _DATE_OR_TRUTH.fullmatch(name.lower())
    return name if is_plain and not (headings.role(name) or headings.INDEX.fullmatch(name)) else f"'{name}"


def read_table(
    text: str,
    duration: float | None,
    kind: str,
    picks: Sequence[str | int] | None,
    time_pick: str | int | None,
    levels: ArrayLike | None,
    decimal: str | None,
) -> tuple[Array, Array, list[str] | None]:
    """The values, the durations and the names in a file's text. The other arguments are those of `from_csv`."""
    if _RIGOL_TRACE.search(text):
        raise ValueError(
            "it is a Rigol trace, whose second line gives a start and an increment in place of times. "
            "Delete that line and the headings Start and Increment, and pass duration=."
        )
    columns = columns_of(text, decimal)
    if _SHAPE_FILE.search(text):  # equal steps, each with an amplitude in percent and a phase in degrees
        if picks is None:
            for column in columns[1:]:
                column.refuse(
                    column.numbers, "is a Bruker shape's phase. To read the amplitude alone, pass columns=[0]."
                )
            picks = [0]
        kind = "none"
        levels = (0, 100) if levels is None else levels
    picked = _picked("columns", picks, columns)
    timing, controls = _sorted(columns, picked, _picked("time_column", time_pick, columns), kind, duration)
    written = np.transpose([column.numbers for column in controls])
    rows = len(written)
    durations = times.durations(timing, written, kind, duration) if timing else np.full(rows, (duration or 1) / rows)
    table = checks.level_table((0, 1) if levels is None else levels, len(controls))
    values = [
        _values(column, len(durations), None if levels is None else pair, bool(timing))
        for column, pair in zip(controls, table, strict=True)
    ]
    if not (timing or duration):
        raise ValueError("it has no column 'duration', so pass the total time: from_csv(path, duration=...).")
    if duration and abs(durations.sum() / duration - 1) > NOISE:
        raise ValueError(
            f"duration is {duration:.10g}, but the file's durations sum to {durations.sum():.10g}. "
            "Are the units the same? If the file is right, leave duration= out."
        )
    segments = np.array([durations, *values])
    if rows > 2 and segments[1:].max() > 1 and np.allclose(segments[:, :-1].sum(axis=1), segments[:, -1], atol=0):
        raise ValueError(f"line {controls[0].lines[-1]} is the total of the others. Delete it, or start it with #.")
    names = [column.name for column in controls]
    is_unnamed = not any(names) or (not timing and names == [*map(str, range(len(names)))])  # as pandas numbers them
    return np.transpose(values), durations, None if is_unnamed else names


def _picked(argument: str, picks: Sequence[str | int] | str | int | None, columns: list[Column]) -> list[Column]:
    """The columns that the user named, by heading or by place."""
    found: list[Column] = []
    for pick in [] if picks is None else np.ravel(np.array(picks, object)).tolist() or [picks]:
        matches = [column for place, column in enumerate(columns) if pick in (place, column.name)]
        matches = matches or [column for column in columns if column.name.casefold() == str(pick).casefold()]
        if len(matches) != 1 or matches[0] in found or isinstance(pick, bool):
            names = [column.name for column in columns]
            raise ValueError(f"{argument} has {pick!r}, but needs different headings of {names}, or places from 0.")
        found += matches
    return found


def _sorted(
    columns: list[Column], picked: list[Column], chosen: list[Column], kind: str, duration: float | None
) -> tuple[list[Column], list[Column]]:
    """The columns about time, and the controls. The user may have `picked` the second, and `chosen` the first."""
    if chosen and (chosen[0] in picked or kind == "none"):
        raise ValueError("time_column must not be one of columns, and does not go with times='none'.")
    free = [column for column in columns if column not in picked]
    timing = times.named(free, kind)
    is_timed = bool(timing or chosen)
    while free and len(free + picked) > 1 and free[0] not in timing + chosen:
        if not _is_index(free[0], is_timed, kind, duration):
            break
        free.pop(0)
    if not is_timed and kind != "none" and len(free + picked) > 1:
        chosen = times.unnamed(free, duration, bool(picked)) if kind == "auto" else free[:1]
    controls = picked or [column for column in free if column not in timing + chosen]
    for first in chosen:
        timing = [first, *(column for column in timing if column.role not in (first.role, "time"))]
    if kind == "durations":
        by_role = {column.role: [column] for column in timing}
        timing = chosen or by_role.get("duration") or by_role.get("time", [])
        for column in timing:
            column.role = "duration"
    if not controls or not (timing or kind in ("auto", "none")):
        raise ValueError(f"it lacks the controls, or a column for times={kind!r}. Pass time_column=, or times='none'.")
    if len(timing) == 1 and timing[0].role in ("start", "time"):
        timing += times.ends_beside(timing[0], [column for column in free if column not in timing])
    return timing, [column for column in controls if column in picked or column not in timing]


def _is_index(column: Column, is_timed: bool, kind: str, duration: float | None) -> bool:
    """Whether a leading column counts the rows. Unless its heading says so, it must count past 1."""
    numbers = column.numbers
    if headings.INDEX.fullmatch(column.label):
        return counts(numbers - numbers[0] * (numbers[0] > 1))
    is_index = counts(numbers) and numbers[-1] > 1 and (is_timed or kind in ("auto", "none"))
    may_be_times = is_index and not is_timed and kind == "auto" and duration in (np.ptp(numbers), numbers.sum())
    column.refuse(
        may_be_times and not column.label,
        "starts a column that may count the steps or time them. Pass times='none', or 'edges' or 'durations'.",
    )
    return is_index and not may_be_times


def _values(column: Column, rows: int, levels: Array | None, is_timed: bool) -> Array:
    """A control's numbers. With `levels`, they are 0 at the first and 1 at the second."""
    if levels is None:
        is_word = headings.BITS.fullmatch(column.label) or headings.BIT_PATTERN.fullmatch(" ".join(column.cells))
        column.refuse(
            bool(is_word) & ~is_amplitude(column.numbers[:rows]),
            "looks like a bit pattern. Give each channel a column of its own, or pass an amplitude's levels=.",
        )
    column.refuse(column.label == "#", "starts a column that has no name and is no index. Name it, or pass columns=.")
    values = column.finite(rows)
    if levels is not None:
        off, on = levels
        values = (values - off) / (on - off)
        values = np.where(abs(values - values.round()) <= _PRINTED_LEVEL, values.round(), values)
    if levels is not None or not is_timed or headings.INDEX.fullmatch(column.label):
        column.refuse(
            ~is_amplitude(values),
            "is no amplitude between the levels, which are 0 and 1 unless you pass levels=. If it is no control, pick "
            "those with columns=. Decimal commas need semicolons between the cells.",
        )
    return values
