"""Where a table's header and numbers are, among titles, units and notes."""

import re
from itertools import zip_longest

import numpy as np

from qcore.interop.files import headings
from qcore.interop.files.cells import Row, is_number, number, split
from qcore.interop.files.columns import Column, counts


def columns_of(text: str, decimal: str | None) -> list[Column]:
    """The columns that are no notes."""
    rows, comments, separator = split(text)
    first = _first_step(rows)
    body = rows[first:]
    step = body[0]
    names, units = _header(rows[:first], step)
    # R and pandas may leave the index without a heading. Under commas, 1,200 and 2,500 would look the same.
    if len(names) == max(_numeric(step), default=0) > 0 and _is_counted(body) and (len(body) > 2 or separator != ","):
        names = ["", *names]
    if len(names) < min(2, len(step.cells)):  # a title at most; numpy.savetxt writes its header as a comment
        names, units = _header([row for row in comments if row.line < step.line], step)
        if len(names) != len(step.cells) or not _heads_times(names, step):
            names = units = []
    if names and not names[0]:
        names = ["#", *names[1:]]
    are_floats = {"." in cell for row in body[1:] for cell in row.cells} == {True}
    if not names and are_floats and step.cells in (["0"], ["0", "1"]):
        raise ValueError(f"line {step.line} may be a step or pandas' column labels. Give the columns names.")
    # Between spaces, the words of a closing note have come apart.
    end = len(names) if names and separator == " " and headings.NOTES.fullmatch(names[-1]) else None
    table = zip_longest(names, units, *(row.cells[:end] for row in body), fillvalue="")
    lines = [row.line for row in body]
    columns = []
    for place, (name, unit, *cells) in enumerate(table, 1):
        label = f"{name} [{unit}]" if headings.TIME_UNIT.fullmatch(unit) else name
        column = Column(place, name.removeprefix("'"), label.lower(), lines, cells)
        column.refuse(
            [bool(headings.TOTAL.fullmatch(cell)) for cell in cells],
            "marks a total, which is no segment. Delete the line, or start it with #.",
        )
        if not _is_notes(column, names):
            column.refuse(
                [bool(names and cell and not name) for cell in cells],
                "has no heading. Decimal commas and thousands separators need quotes, or semicolons between cells.",
            )
            column.refuse(
                [separator == " " and 1 < len(row.cells) < place for row in body],
                "is left by a short row, and spaces do not show which cell is missing. Fill it in.",
            )
            columns.append(column)
    _read_numbers(columns, separator, decimal)
    return columns


def _numeric(row: Row) -> set[int]:
    return {j for j, cell in enumerate(row.cells) if is_number(cell)}


def _is_counted(rows: list[Row]) -> bool:
    return counts([number(row.cells[0]) for row in rows])


def _first_step(rows: list[Row]) -> int:
    """The first row that is all numbers, or has them where the last row has."""
    last = next(filter(None, map(_numeric, reversed(rows))), None)
    if last is None:
        raise ValueError("it holds no row of numbers.")
    first = next(k for k, row in enumerate(rows) if _numeric(row) >= last or all(map(is_number, row.cells)))
    if rows[first + 1 :] and _is_numbered(rows[first].cells, rows[first + 1 :]):
        return first + 1
    # A damaged step must be reported, and not be taken for a header.
    while first and not _is_header(rows[first - 1], rows[first:]):
        first -= 1
    return first


def _is_header(row: Row, below: list[Row]) -> bool:
    are_words = not _numeric(row) and not all(map(headings.DAMAGED.fullmatch, row.cells))
    return are_words or _is_units(row) or _heads_times(row.cells, below[0]) or _is_numbered(row.cells, below)


def _heads_times(names: list[str], step: Row) -> bool:
    return any(headings.role(name) and is_number(cell) for name, cell in zip(names, step.cells, strict=False))


def _is_numbered(cells: list[str], below: list[Row]) -> bool:
    """Whether they number the channels: certain above an index, or with a 2, which is no amplitude."""
    labels = cells[1:] if headings.INDEX.fullmatch(cells[0] or "#") else cells
    step = below[0].cells
    if not (counts([*map(number, labels)]) and "".join(labels).isdigit()):
        return False
    if len(labels) == len(step) - 1:
        return _is_counted(below)
    return "2" in labels and ("0" in labels or number(step[0]) <= 1)


def _is_units(row: Row) -> bool:
    """Single capitals, such as A and V, are more likely names."""
    return all(map(headings.UNIT.fullmatch, row.cells)) and bool(re.search(r"[a-z(\[–-]", "".join(row.cells)))


def _header(above: list[Row], step: Row) -> tuple[list[str], list[str]]:
    """The names in the last of the rows above the steps, or the names and the units in the last two."""
    *_, before, last = Row(0, []), Row(0, []), *above
    if _is_units(last) and len(before.cells) >= max(2, len(last.cells)) and _is_header(before, [step]):
        return before.cells, [unit.strip("([])") for unit in last.cells]
    return last.cells, []


def _is_notes(column: Column, names: list[str]) -> bool:
    """Whether a column is to be skipped. Words that may be a control's states are not."""
    label, cells = column.label, column.cells
    has_numbers = any(map(is_number, cells))
    if (headings.UNITS.fullmatch(label) and not has_numbers) or all(map(headings.TIME_UNIT.fullmatch, cells)):
        column.refuse(np.array(cells) != cells[0], "is another unit than above. Write all rows in the same one.")
        return True
    if headings.NOTES.fullmatch(label):  # but `to_csv` writes controls of any name after "duration"
        return not ("duration" in names[: column.place] and all(map(is_number, cells)))
    if has_numbers or headings.role(label):
        return False
    words = set(cells) - {""}
    is_prose = not label or len(words) > (1 if column.place == 1 else 2) or " " in "".join(words)
    may_be_states = headings.CHANNEL.fullmatch(label) or any(map(headings.STATE.fullmatch, words))
    return bool(headings.INDEX.fullmatch(label)) or (is_prose and not may_be_states)


def _read_numbers(columns: list[Column], separator: str, decimal: str | None) -> None:
    """Fill in the numbers, with the decimal mark that fits the most cells. In a tie, the separator says which."""
    marks = decimal or (",." if separator == ";" else ".,")
    readings = [np.array([[number(cell, mark) for cell in column.cells] for column in columns]) for mark in marks]
    faults = [np.isnan(reading).sum() for reading in readings]
    may_guess = separator == "," or faults[0] != faults[-1]
    for column, numbers, others in zip(columns, readings[np.argmin(faults)], readings[-1], strict=True):
        column.numbers = numbers
        column.refuse(
            (abs(numbers) > abs(others)) & (not may_guess),
            "may have a decimal mark or a thousands separator. Pass decimal='.' or decimal=','.",
        )
