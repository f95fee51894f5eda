"""Checks of plain arguments. Each error names the argument, what was expected and what came."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qcore._support.arrays import Array, frozen


def real(name: str, value: Any) -> float:
    value = _scalar(value)
    if not _is_finite(value):
        raise ValueError(f"{name} must be a finite number, but is {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    value = _scalar(value)
    if not (_is_finite(value) and value > 0):
        raise ValueError(f"{name} must be a positive, finite number, but is {value!r}.")
    return float(value)


def not_negative(name: str, value: Any) -> float:
    value = _scalar(value)
    if not (_is_finite(value) and value >= 0):
        raise ValueError(f"{name} must be a finite number that is not negative, but is {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int) -> int:
    value = _scalar(value)
    is_whole = _is_finite(value) and (isinstance(value, Integral) or float(value).is_integer())
    if not (is_whole and value >= least):
        raise ValueError(f"{name} must be a whole number of at least {least}, but is {value!r}.")
    return int(value)


def share(name: str, value: Any) -> float:
    number = not_negative(name, value)
    if number > 1:
        raise ValueError(f"{name} must lie between 0 and 1, but is {value!r}.")
    return number


def truth(name: str, value: Any) -> bool:
    value = _scalar(value)
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be True or False, but is {value!r}.")
    return value


def is_sequence(value: Any) -> bool:
    """Whether `value` is a list, a tuple or an array of objects, such as the kets of QuTiP's `eigenstates()`."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and value.ndim == 1
    return isinstance(value, list | tuple)


def operator_list(name: str, value: Any, least: int = 0) -> list[Any]:
    is_list = is_sequence(value) or getattr(value, "ndim", 0) == 3
    if not is_list or len(value) < least:
        came = "empty" if is_list else f"of type {type(value).__name__}"
        raise ValueError(f"{name} must be a list of operators, as in [h1], but is {came}.")
    return list(value)


def one_of(name: str, value: Any, options: Collection[str]) -> str:
    if not (isinstance(value, str) and value in options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, but is {value!r}.")
    return value


def finite(name: str, entries: Array) -> None:
    good = np.isfinite(entries)
    if not good.all():
        raise ValueError(f"{name} must be finite (no NaN or infinity), but holds {entries[~good][0]}.")


def numbers(name: str, value: Any) -> Array:
    """`value` as an array of numbers, not copied if it is one already."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise ValueError(f"{name} must be an array of numbers with rows of equal length.") from None
    if array.dtype.kind not in "biufc":
        raise ValueError(
            f"{name} must be an array of numbers, but is of type {type(value).__name__}, holding {array.dtype}. "
            "For another library's operator, pass its matrix."
        )
    return array


def real_list(name: str, value: ArrayLike) -> Array:
    """A read-only copy of one finite number or of a list of them, as a flat array."""
    array = np.atleast_1d(numbers(name, value))
    if array.ndim != 1 or array.dtype.kind == "c":
        raise ValueError(f"{name} must be a list of real numbers, but has shape {array.shape}, of {array.dtype}.")
    finite(name, array)
    return frozen(array.astype(float))


def control_names(names: Any, count: int) -> tuple[str, ...]:
    """The given names, or u1, u2, … for None."""
    if names is None:
        return tuple(f"u{j + 1}" for j in range(count))
    given = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else ()
    if len(given) != count or not all(isinstance(name, str) and name.strip() for name in given):
        raise ValueError(f"names must be {count} non-empty strings, one per control, but is {names!r}.")
    return tuple(map(str, given))


def level_table(levels: ArrayLike, count: int) -> Array:
    """The off and on levels of each of `count` controls."""
    table = numbers("levels", levels)
    if table.shape not in ((2,), (count, 2)) or table.dtype.kind == "c":
        raise ValueError(f"levels must be a real pair (off, on), or {count} such pairs, but is {levels!r}.")
    finite("levels", table)
    table = np.array(np.broadcast_to(table, (count, 2)), float)
    for control, (off, on) in enumerate(table):
        if off == on:
            raise ValueError(f"levels must differ between off and on, but control {control} has {off:g} twice.")
    return frozen(table)


def _scalar(value: Any) -> Any:
    """The Python number in a NumPy scalar or a 0-d array of any library."""
    return value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
