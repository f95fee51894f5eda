"""A piecewise-constant control."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qcore._support import capacity, checks
from qcore._support.arrays import Array, frozen

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOATING_POINT_ERROR = 1e-9


class Schedule:
    """A piecewise-constant control: u_j(t) = values[s, j] during segment s.

    Relaxed, rounded and optimized controls all have this type.

    Parameters
    ----------
    values : array_like, shape (S, N)
        The value of each of N controls in each of S segments: 0 for off and 1 for on. A flat list is a single control.
    durations : array_like, shape (S,)
        The lengths of the segments, in the problem's unit of time.
    names : list of N str, optional
        The controls' labels. By default they are u1, u2, ….

    Examples
    --------
    >>> Schedule.uniform([[1, 0], [1, 0], [0, 1]], 3.0).merged()
    Schedule(2 segments, 2 controls, duration 3, TV 2)
    """

    def __init__(self, values: ArrayLike, durations: ArrayLike, *, names: Sequence[str] | None = None) -> None:
        table = _as_table(values)
        lengths = _as_real("durations", checks.numbers("durations", durations))
        if lengths.shape != table.shape[:1]:
            hint = " Is values transposed? It needs a row per segment." if lengths.shape == table.shape[1:] else ""
            raise ValueError(
                f"durations must have one entry per row of values ({len(table)}), but has shape {lengths.shape}.{hint}"
            )
        if lengths.min() < 0 or not lengths.any():
            raise ValueError(
                f"durations must not be negative and must have a positive sum, "
                f"but durations[{lengths.argmin()}] is {lengths.min():g}."
            )
        with np.errstate(over="ignore"):
            checks.finite("The sum of durations", lengths.sum(keepdims=True))
        clipped = table.clip(0.0, 1.0) + 0.0
        self.values = frozen(np.where(np.abs(clipped - table) <= _FLOATING_POINT_ERROR, clipped, table))
        self.durations = frozen(lengths)
        self.names = checks.control_names(names, table.shape[1])

    @classmethod
    def uniform(cls, values: ArrayLike, duration: float, *, names: Sequence[str] | None = None) -> "Schedule":
        """The schedule whose S × N `values` are steps of equal length that fill `duration`, with these `names`."""
        table = _as_table(values)
        return cls(table, np.full(len(table), checks.positive("duration", duration) / len(table)), names=names)

    @property
    def duration(self) -> float:
        """The total time."""
        return float(self.durations.sum())

    @property
    def times(self) -> Array:
        """The S + 1 boundaries of the segments."""
        return np.concatenate([[0.0], np.cumsum(self.durations)])

    @property
    def tv(self) -> float:
        """The total variation Σ |values[s + 1, j] − values[s, j]|: for a binary schedule, its on and off switches."""
        return total_variation(self.values)

    @property
    def is_binary(self) -> bool:
        """Whether every value is 0 or 1."""
        return bool(((self.values == 0) | (self.values == 1)).all())

    def merged(self) -> "Schedule":
        """The same control without empty segments, and with equal neighbours joined."""
        return Schedule(*merge(self.values, self.durations), names=self.names)

    def resampled(self, steps: int) -> "Schedule":
        """The mean of this control over each of `steps` equal intervals."""
        steps = checks.whole("steps", steps, 1)
        capacity.require_at_most("steps", steps, capacity.MAX_STEPS, 8 * steps * len(self.names))
        capacity.require_memory(f"Resampling to {steps:,} steps", 48 * steps * len(self.names))
        grid = np.linspace(0, self.duration, steps + 1)
        areas = np.vstack([np.zeros(len(self.names)), np.cumsum(self.values * self.durations[:, None], axis=0)])
        means = [np.diff(np.interp(grid, self.times, area)) / np.diff(grid) for area in areas.T]
        return Schedule.uniform(np.transpose(means), self.duration, names=self.names)

    def plot(self, ax: "Axes | None" = None, *, levels: ArrayLike | None = None) -> "Axes":
        """Draw each control in a lane of its own.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        levels : array_like, shape (2,) or (N, 2), optional
            The problem's levels, with which the lanes' edges are labelled.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from qcore.schedule.lanes import draw_lanes  # Matplotlib is slow to import

        return draw_lanes(self.values, self.times, self.names, levels, ax)

    def to_csv(self, path: str | PathLike[str], *, times: bool = False) -> None:
        """Write a row for each segment, which `from_csv` reads back exactly.

        Parameters
        ----------
        path : str or Path
            The file. Missing folders are made.
        times : bool
            Whether each row has its start and its end, before its duration and its values.
        """
        from qcore.interop.files import tables

        tables.write_table(path, self.values, self.durations, self.names, checks.truth("times", times))

    @classmethod
    def from_csv(
        cls,
        path: str | PathLike[str],
        duration: float | None = None,
        *,
        encoding: str | None = None,
        times: str = "auto",
        columns: Sequence[str | int] | None = None,
        time_column: str | int | None = None,
        levels: ArrayLike | None = None,
        decimal: str | None = None,
    ) -> "Schedule":
        """Read a table of controls: with durations, with times, or of equal steps. A doubtful file is refused.

        Parameters
        ----------
        path : str or Path
            The file. docs/files.md says what it may hold.
        duration : float, optional
            The total time. A table of equal steps needs it.
        encoding : str, optional
            The code page, if it is neither Unicode nor Windows-1252.
        times : str
            What the column of times holds: each segment's "start", "midpoint" or "end", the "edges" with a closing
            row, or the "durations". With "none" there is no such column, and with "auto" the file decides.
        columns : list of str or int, optional
            The controls, by heading or by place from 0. By default, all columns that are not times or an index.
        time_column : str or int, optional
            The column of times. By default it is found by its heading, or is the first.
        levels : array_like, shape (2,) or (N, 2), optional
            The file's amplitudes for off and on, which become 0 and 1.
        decimal : str, optional
            The decimal mark, "." or ",", for a file in which a number such as 1.200 could be read in two ways.

        Returns
        -------
        Schedule
        """
        from qcore.interop.files import cells, read_bytes, tables
        from qcore.interop.files.times import KINDS

        checks.one_of("times", times, KINDS)
        checks.one_of("decimal", decimal or ".", [".", ","])
        duration = None if duration is None else checks.positive("duration", duration)
        content = read_bytes(path)
        try:
            text = cells.decode(content, encoding)
            values, durations, names = tables.read_table(text, duration, times, columns, time_column, levels, decimal)
            return cls(values, durations, names=names)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Schedule):
            return NotImplemented
        same_control = np.array_equal(self.values, other.values) and np.array_equal(self.durations, other.durations)
        return same_control and self.names == other.names

    def __repr__(self) -> str:
        segments, controls = self.values.shape
        return f"Schedule({segments} segments, {controls} controls, duration {self.duration:.6g}, TV {self.tv:.6g})"


def total_variation(values: Array) -> float:
    """Σ |values[s + 1, j] − values[s, j]|."""
    return float(np.abs(values[1:] - values[:-1]).sum())


def merge(values: Array, durations: Array) -> tuple[Array, Array]:
    """The values and durations without empty segments, and with equal neighbours joined."""
    values = values[durations > 0]
    durations = durations[durations > 0]
    starts = np.ones(len(values), bool)
    starts[1:] = (values[1:] != values[:-1]).any(axis=1)
    return values[starts], np.add.reduceat(durations, starts.nonzero()[0])


def _as_table(values: ArrayLike) -> Array:
    table = checks.numbers("values", values)
    if table.ndim == 1:
        table = table[:, None]
    if table.ndim != 2 or table.size == 0:
        raise ValueError(f"values must be a table of segments by controls, but has shape {table.shape}.")
    capacity.require_at_most("The number of rows of values", len(table), capacity.MAX_STEPS, 8 * table.size)
    capacity.require_memory(f"values, of shape {table.shape},", 32 * table.size)
    return _as_real("values", table)


def _as_real(name: str, array: Array) -> Array:
    checks.finite(name, array)
    if array.dtype.kind == "c" and array.imag.any():
        raise ValueError(f"{name} must be real, but has an imaginary part of {np.abs(array.imag).max():.3g}.")
    return np.array(array.real, float, order="C")
