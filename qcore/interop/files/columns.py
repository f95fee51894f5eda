"""A table's column, which can say where in the file a fault is."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from qcore._support.arrays import NOISE, Array


@dataclass(eq=False)
class Column:
    place: int  # in the file, counted from 1
    name: str  # the heading, or "" without one
    label: str  # the same in lower case, with the time unit from a row of units
    lines: list[int]
    cells: list[str]
    numbers: Array = field(init=False)  # NaN where a cell holds none
    role: str = "time"  # what it says, if it is about time

    def refuse(self, is_bad: ArrayLike, cause: str) -> None:
        """Raise at the first row that `is_bad`, if there is one. A single truth value stands for the first row."""
        for row in np.flatnonzero(is_bad):
            cell = repr(self.cells[row]) if self.cells[row] else "an empty cell"
            raise ValueError(f"line {self.lines[row]}, column {self.place}: {cell} {cause}")

    def finite(self, rows: int | None = None) -> Array:
        """The numbers in the first `rows`, or in all of them."""
        numbers = self.numbers[:rows]
        self.refuse(
            np.isnan(numbers),
            "is not a finite number. Write one, without a unit and with the decimal mark of the others. "
            "If the column holds neither times nor a control, pick the controls with columns=.",
        )
        return numbers


def is_amplitude(numbers: Array) -> Array:
    return abs(numbers - 0.5) <= 0.5 + NOISE


def counts(numbers: ArrayLike) -> bool:
    """Whether they are 0, 1, 2, … or 1, 2, 3, …."""
    return any(np.array_equal(numbers, np.arange(np.size(numbers)) + first) for first in (0, 1))
