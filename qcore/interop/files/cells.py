"""Text as people save it, taken apart into rows of cells: encoding, comments, separator and numbers."""

import csv
import json
import math
import re
import unicodedata
from typing import NamedTuple

# A spreadsheet's #N/A or #DIV/0! is no comment but a cell, and a bad one.
_COMMENT = r"[ \t]*(?:%|//|```|#(?!N/A|NV\b|[A-Z/0]+[!?]|#+[,;\t]))"
# A quoted cell may hold line ends.
_LINE = re.compile(rf'(?:({_COMMENT})[^\r\n]*|(?:(?<![^\s,;])"(?:[^"]|"")*"|[^\r\n])*)(?:\r\n?|\n|\Z)')
# Between spaces, "time [ns]" is one cell.
_WORD = re.compile(r'"[^"]*"|[(\[].*?[)\]]|(?:[^ (\[]| *[(\[].*?[)\]])+|\S')
_NUMBER = re.compile(r"[+-]?((\d+|[1-9]\d{0,2}([,' ]\d\d\d?)*[,' ]\d{3})(\.\d*)?|\.\d+)(e[+-]?\d+)?")
_WITH_A_POINT = {".": str.maketrans("−’", "-'"), ",": str.maketrans("−’,.", "-'.,")}
_TRUTH = {"false": 0.0, "true": 1.0}


class Row(NamedTuple):
    line: int
    cells: list[str]


def decode(content: bytes, encoding: str | None) -> str:
    """Without an `encoding`: Unicode, told by its byte-order mark or its zero bytes, or else Windows-1252."""
    codec = encoding or json.detect_encoding(content)
    try:
        return content.decode(codec).lstrip("\ufeff").rstrip("\x1a")
    except (LookupError, UnicodeError) as error:
        if encoding or codec != "utf-8":
            raise ValueError(f"it cannot be read with the encoding {codec!r} ({error}). Save it as CSV.") from None
        return content.decode("cp1252", errors="replace")


def number(cell: str, decimal: str = ".") -> float:
    """The number in a cell, with this decimal mark and perhaps with thousands separators. NaN if there is none."""
    text = unicodedata.normalize("NFKC", cell).lower().translate(_WITH_A_POINT[decimal])
    value = float(re.sub("[,' ]", "", text)) if _NUMBER.fullmatch(text) else _TRUTH.get(text, math.nan)
    return value if math.isfinite(value) else math.nan


def is_number(cell: str) -> bool:
    return not cell.endswith(",") and any(not math.isnan(number(cell, decimal)) for decimal in ".,")


def split(text: str) -> tuple[list[Row], list[Row], str]:
    """The rows that are not empty, the comments, and the separator. A heading keeps the spaces after an apostrophe."""
    declared = re.match(r"sep=(.)\s*?[\r\n]", text)
    lines: dict[int, str] = {}
    comments: dict[int, str] = {}
    line = 1
    for found in _LINE.finditer(text):
        if found[1]:
            comments[line] = found[0].lstrip("#%/ \t").replace('"', "")
        elif found[0].strip() and not (declared and line == 1):
            lines[line] = found[0]
        line += len(re.findall(r"\r\n?|\n", found[0]))
    # Titles and names may hold anything, so the end of the file decides.
    sample = {line: re.sub("[\r\n]", "", lines[line]) for line in list(lines)[len(lines) // 2 :][-50:]}
    separator = declared[1] if declared else max(",;\t ", key=lambda separator: _fit(sample, separator))
    return _rows(lines, separator), _rows(comments, separator), separator


def _fit(lines: dict[int, str], separator: str) -> tuple[int, int]:
    """The right separator gives the most numbers, and then the fewest other cells."""
    cells = [cell for row in _rows(lines, separator) for cell in row.cells if cell]
    return sum(map(is_number, cells)), -len(cells)


def _rows(lines: dict[int, str], separator: str) -> list[Row]:
    rows = []
    for line, text in lines.items():
        try:
            if separator == " ":
                cells = [word.strip('"') for word in _WORD.findall(text.strip())]
            else:
                cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise ValueError(f"line {line} is not CSV: {error}.") from None
        cells = [cell if cell.startswith("'") else cell.strip() for cell in cells]
        while cells and not cells[-1]:  # spreadsheets pad all rows to the widest
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return rows
