"""Python's values as the cells of 8 bytes that native code reads, and back again."""

import ctypes
import math
import struct
from array import array
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from qcore._support.native.kinds import BOOL, COMPLEX, FLOAT, LANES, NONE, ArrayKind, Kind, ListKind, RecordKind, fields

#: Turns a value into the number for its cell. What that points to goes into the list, which keeps it alive.
Writer: TypeAlias = Callable[[Any, list[object]], float]


class Layout:
    """A row of cells with these kinds."""

    def __init__(self, kinds: Sequence[Kind]) -> None:
        self._format = struct.Struct("".join(map(_letter, kinds)))
        self._writers = [(place, _writer(kind)) for place, kind in enumerate(kinds)]

    def write(self, values: Sequence[Any], alive: list[object]) -> int:
        """The address of new cells that hold the values."""
        numbers = [write(values[place], alive) for place, write in self._writers]
        return _kept(array("q", self._format.pack(*numbers)), alive)


def read(kind: Kind, address: int) -> Any:
    """The value of the cell at `address`. Of instances, only named tuples can be read."""
    if kind is NONE:
        return None
    if kind is FLOAT:
        return ctypes.c_double.from_address(address).value
    if kind is BOOL:
        return ctypes.c_bool.from_address(address).value
    number = ctypes.c_int64.from_address(address).value
    if isinstance(kind, ListKind):
        length, _, items = struct.unpack("qqq", ctypes.string_at(number, 24))
        if kind.item.llvm == "ptr" or kind.item is BOOL:
            return [read(kind.item, items + 8 * k) for k in range(length)]
        return array(_letter(kind.item), ctypes.string_at(items, 8 * length)).tolist()
    if isinstance(kind, RecordKind):
        kinds = fields(kind).values()
        return kind.cls(*[read(each, number + 8 * k) for k, each in enumerate(kinds)]) if number else None
    return number


def _letter(kind: Kind) -> str:
    return "d" if kind is FLOAT else "q"


def _kept(cells: "array[Any]", alive: list[object]) -> int:
    alive.append(cells)
    return cells.buffer_info()[0]


@cache
def _writer(kind: Kind) -> Writer:
    if isinstance(kind, ArrayKind):
        return _array_writer(kind)
    if isinstance(kind, ListKind):
        return _list_writer(kind.item)
    if isinstance(kind, RecordKind):
        return _record_writer(kind)
    if kind is FLOAT:
        return lambda number, _: math.nan if number is None else number
    return lambda number, _: int(number) if kind is BOOL else number


def _array_writer(kind: ArrayKind) -> Writer:
    dtype = np.dtype(kind.dtype)

    def write(given: Any, _: list[object]) -> int:
        is_right = isinstance(given, np.ndarray) and given.dtype == dtype and given.ndim == kind.dimensions
        if not (is_right and given.flags.c_contiguous) or (kind.item is COMPLEX and given.shape[1] != LANES):
            raise TypeError(f"Native code needs a C-contiguous array of {dtype} with {kind.dimensions} dimensions.")
        return id(given)

    return write


def _list_writer(item: Kind) -> Writer:
    write_item = _writer(item)

    def write(items: Sequence[Any], alive: list[object]) -> int:
        numbers = [write_item(each, alive) for each in items] if item.llvm == "ptr" else items
        address = _kept(array(_letter(item), numbers), alive)
        return _kept(array("q", [len(items), len(items), address]), alive)

    return write


def _record_writer(kind: RecordKind) -> Writer:
    names = list(fields(kind))
    layout = Layout(list(fields(kind).values()))

    def write(record: Any, alive: list[object]) -> int:
        if record is None:
            return 0
        if type(record) is not kind.cls:
            raise TypeError(f"Native code needs a {kind.cls.__name__}, but was given a {type(record).__name__}.")
        return layout.write([getattr(record, name) for name in names], alive)

    return write
