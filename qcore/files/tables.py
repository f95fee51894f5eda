"""A Schedule as CSV. docs/files.md specifies what is read."""

import csv
import io
import re

import numpy as np

from .. import checks
from ..arrays import Array
from ..convert import NOISE
from ..schedule import Schedule
from . import PathName, read_bytes, write_atomically
from .cells import Row, decode, number, split

_AMPLITUDE = "an amplitude between 0 and 1 (decimal commas need semicolons between cells, durations a header)"
_INDEX_NAME = re.compile(r"|unnamed: \d+|index|step|segment|#")
_DURATION_NAME = re.compile(r"durations?( *[(\[].*[)\]])?")
_DATE_OR_TRUTH = re.compile(r"true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ /-]?\d+")
_NOT_A_NAME = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|none|true|false|#.*[!?]|#n/a|[\d.,+-]+", re.IGNORECASE)


def write_csv(schedule: Schedule, path: PathName) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["duration", *map(_as_text, schedule.names)])
    for duration, values in zip(schedule.durations.tolist(), schedule.values.tolist(), strict=True):
        writer.writerow([repr(entry).removesuffix(".0") for entry in (duration, *values)])
    # Excel reads UTF-8 only after a byte-order mark.
    write_atomically(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def read_csv(path: PathName, duration: float | None, encoding: str | None) -> Schedule:
    duration = None if duration is None else checks.positive("duration", duration)
    content = read_bytes(path)
    try:
        return _schedule(split(decode(content, encoding)), duration)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _as_text(name: str) -> str:
    """An apostrophe keeps a spreadsheet from reading a name as a formula, number or date, and us from trimming it."""
    is_plain = name[0].isalpha() and name == name.strip() and not _DATE_OR_TRUTH.fullmatch(name.lower())
    return name if is_plain else f"'{name}"


def _schedule(rows: list[Row], duration: float | None) -> Schedule:
    header, body = _header_and_body(rows)
    table = _numbers(header, body)
    labels = [cell.strip().lower() for cell in header.cells] if header else []
    names = [cell[1:] if cell.startswith("'") else cell.strip() for cell in header.cells] if header else []
    if header and len(labels) == table.shape[1] - 1:  # R and pandas can leave the index without a heading
        labels, names = ["", *labels], ["", *names]
    _refuse_ambiguity(header, body)
    while table.shape[1] > 1 and _is_index(table[:, 0], labels[0] if labels else None):
        table, labels, names = table[:, 1:], labels[1:], names[1:]
    if "" in labels and header:
        raise ValueError(f"line {header.line}: a column has no name, and does not count the rows like an index.")
    if labels == [str(j) for j in range(len(labels))]:  # none, or those that pandas gives by default
        names = []
    column = next((j for j, label in enumerate(labels) if _DURATION_NAME.fullmatch(label)), None)
    if column is None:
        _require(body, table, (table >= -NOISE) & (table <= 1 + NOISE), _AMPLITUDE)
        if times := [name for name in names if re.fullmatch(r"(t|time|start)( *[(\[].*)?", name.lower())]:
            raise ValueError(f"the column {times[0]!r} looks like times. Remove it, or give a column 'duration'.")
        if duration is None:
            raise ValueError("it has no column 'duration', so pass the total time: from_csv(path, duration=...).")
        return Schedule.uniform(table, duration, names=names or None)
    _require(body, table[:, [column]], table[:, [column]] >= 0, "a duration that is not negative")
    del names[column]
    schedule = Schedule(np.delete(table, column, axis=1), table[:, column], names=names)
    if duration is not None and abs(schedule.duration / duration - 1) > NOISE:
        raise ValueError(f"duration is {duration:.10g}, but the file's durations sum to {schedule.duration:.10g}.")
    return schedule


def _header_and_body(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """The rows of numbers, and the header right above them. Whatever else stands above them is a title."""
    plain = [row for row in rows if not row.is_comment]
    first = _first_data_row(plain)
    # Spreadsheets pad all rows to the widest; an empty cell within the table stays, and is an error.
    width = max(len(_unpadded(row)) for row in plain[first:])
    above = _unpadded(plain[first - 1]) if first else []
    if len(above) > 1 or (above and (width == 1 or (width == 2 and _counts(plain[first:])))):
        header: Row | None = Row(plain[first - 1].line, above)
        are_names = not all(_NOT_A_NAME.fullmatch(cell.strip()) for cell in above)
        if not are_names and not _is_pandas_header(plain[first - 1], plain[first:]):
            raise ValueError(f"line {plain[first - 1].line}: {above[0]!r} is neither a number nor a name.")
        width = max(width, len(above))
    else:
        # numpy.savetxt writes its header as a comment. Only a column of durations makes that certain.
        comments = [row for row in rows if row.is_comment and row.line < plain[first].line][-1:]
        header = next((row for row in comments if len(row.cells) == width and _heads_durations(row)), None)
    return header, [Row(row.line, row.cells[:width]) for row in plain[first:]]


def _first_data_row(rows: list[Row]) -> int:
    first = next((k for k, row in enumerate(rows) if _is_numeric(row)), None)
    if first is None:
        first = next((k for k, row in enumerate(rows) if _has_number(row)), None)
    if first is None:
        raise ValueError("it holds no row of numbers.")
    if first + 1 < len(rows) and _is_pandas_header(rows[first], rows[first + 1 :]):
        return first + 1
    # A damaged row of data must be reported, and not be taken for a header or a title.
    while first and _has_number(above := rows[first - 1]) and above.cells[0].strip().lower() != "duration":
        is_title = number(above.cells[0]) is None and len(_unpadded(above)) != len(_unpadded(rows[first]))
        if is_title or _is_pandas_header(above, rows[first:]):
            break
        first -= 1
    return first


def _unpadded(row: Row) -> list[str]:
    return row.cells[: max(j for j, cell in enumerate(row.cells, 1) if cell.strip())]


def _is_numeric(row: Row) -> bool:
    return all(number(cell) is not None for cell in row.cells if cell.strip())


def _has_number(row: Row) -> bool:
    return any(number(cell) is not None for cell in row.cells)


def _heads_durations(row: Row) -> bool:
    return not _has_number(row) and any(_DURATION_NAME.fullmatch(cell.strip().lower()) for cell in row.cells)


def _is_pandas_header(row: Row, below: list[Row]) -> bool:
    """Columns 0, 1, …: certain above an index, or from three columns on, since 2 is no amplitude."""
    cells = [cell.strip().lower() for cell in _unpadded(row)]
    labels = cells[1:] if _INDEX_NAME.fullmatch(cells[0]) else cells
    has_index = len(labels) == len(_unpadded(below[0])) - 1 and _counts(below)
    return labels == [str(j) for j in range(len(labels))] and (has_index or len(labels) > 2)


def _counts(rows: list[Row]) -> bool:
    return _is_count(np.array([number(row.cells[0]) for row in rows], float))


def _is_count(column: Array) -> bool:
    return bool(column[0] in (0, 1) and (np.diff(column) == 1).all())


def _is_index(column: Array, label: str | None) -> bool:
    if label is None:
        return _is_count(column) and column[-1] > 1
    return bool(_INDEX_NAME.fullmatch(label)) and _is_count(column)


def _numbers(header: Row | None, body: list[Row]) -> Array:
    width = max(len(row.cells) for row in body)
    if header and len(header.cells) != width and not (len(header.cells) == width - 1 and _counts(body)):
        odd = next(row for row in body if len(row.cells) != len(header.cells))
        hint = " Decimal commas need semicolons between the cells." if width > len(header.cells) else ""
        raise ValueError(
            f"line {odd.line} has {len(odd.cells)} cells, "
            f"but the header in line {header.line} has {len(header.cells)}.{hint}"
        )
    table = np.empty((len(body), width))
    for row, entries in zip(body, table, strict=True):
        for j, cell in enumerate(row.cells):
            if (value := number(cell)) is None or not np.isfinite(value):
                cause = f"{cell.strip()!r} is not a finite number" if cell.strip() else "the cell is empty"
                raise ValueError(f"line {row.line}, column {j + 1}: {cause}.")
            entries[j] = value
        if len(row.cells) != width:
            widest = next(other for other in body if len(other.cells) == width)
            raise ValueError(f"line {row.line} has {len(row.cells)} cells, but line {widest.line} has {width}.")
    return table


def _refuse_ambiguity(header: Row | None, body: list[Row]) -> None:
    with_comma = next((row for row in body if any("," in cell for cell in row.cells)), None)
    with_point = next((row for row in body if any("." in cell for cell in row.cells)), None)
    if with_comma and with_point:
        raise ValueError(
            f"line {with_comma.line} has a comma in a number and line {with_point.line} a point. "
            "Use one decimal mark, and no thousands separator."
        )
    first = [cell.strip() for cell in body[0].cells]
    are_floats = len(body) > 1 and all("." in cell for row in body[1:] for cell in row.cells)
    if header is None and first in (["0"], ["0", "1"]) and are_floats:
        raise ValueError(f"line {body[0].line} may be a step or pandas' column labels. Give the columns names.")


def _require(body: list[Row], table: Array, is_good: Array, expected: str) -> None:
    for row, column in np.argwhere(~is_good)[:1]:
        raise ValueError(f"line {body[row].line}: expected {expected}, but found {table[row, column]:g}.")
