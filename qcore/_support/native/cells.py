"""Python's values as the cells of 8 bytes that native code reads, and back again."""

import ctypes
import math
import struct
from array import array
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from qcore._support.native.kinds import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    LANES,
    ArrayKind,
    Kind,
    ListKind,
    NotNativeError,
    RecordKind,
    fields,
)

#: Turns a value into the number for its cell. What that points to goes into the list, which keeps it alive.
_Writer: TypeAlias = Callable[[Any, list[object]], float]
#: Turns the number in a cell into its value.
_Reader: TypeAlias = Callable[[Any], Any]
_LIST = struct.Struct("qqq")
#: For each class that cannot change, its last instance, the address of its cells, and what they need.
_WRITTEN: dict[type, tuple[object, int, list[object]]] = {}


class Layout:
    """A row of cells with these kinds."""

    def __init__(self, kinds: Sequence[Kind]) -> None:
        self._format = struct.Struct("".join(map(_letter, kinds)))
        self._writers = [(place, _writer(kind)) for place, kind in enumerate(kinds) if not _is_number(kind)]
        self._floats = [place for place, kind in enumerate(kinds) if kind is FLOAT]
        self._readers = [(place, _reader(kind)) for place, kind in enumerate(kinds) if not _is_number(kind)]

    def write(self, values: list[Any], alive: list[object]) -> int:
        """The address of new cells that hold the values. It uses up the list."""
        for place, write in self._writers:
            values[place] = write(values[place], alive)
        for place in self._floats:
            if values[place] is None:
                values[place] = math.nan
        return _kept(array("q", self._format.pack(*values)), alive)

    def read(self, address: int) -> list[Any]:
        """The values in the cells at `address`. Of instances, only named tuples can be read."""
        values = list(self._format.unpack(ctypes.string_at(address, self._format.size)))
        for place, read in self._readers:
            values[place] = read(values[place])
        return values


def forget_written() -> None:
    """Let go of the instances whose cells were kept for the next call."""
    _WRITTEN.clear()


def _letter(kind: Kind) -> str:
    return "d" if kind is FLOAT else "q"


def _is_number(kind: Kind) -> bool:
    return kind is INT or kind is FLOAT


def _is_constant(kind: Kind) -> bool:
    """Whether the cells of one value are always the same. An array's entries are not in cells."""
    if not isinstance(kind, RecordKind):
        return not isinstance(kind, ListKind)
    is_frozen = issubclass(kind.cls, tuple) or getattr(getattr(kind.cls, "__dataclass_params__", None), "frozen", False)
    return is_frozen and all(map(_is_constant, fields(kind).values()))


def _kept(cells: "array[Any]", alive: list[object]) -> int:
    alive.append(cells)
    return cells.buffer_info()[0]


@cache
def _layout(kind: RecordKind) -> Layout:
    return Layout(list(fields(kind).values()))


def _writer(kind: Kind) -> _Writer:
    if kind is BOOL:
        return lambda truth, _: bool(truth)
    if isinstance(kind, ArrayKind):
        return _array_writer(kind)
    if isinstance(kind, ListKind):
        return _list_writer(kind.item)
    if not isinstance(kind, RecordKind):
        raise NotNativeError("A complex number cannot pass between Python and native code.")
    write = _record_writer(kind)
    return _remembering(kind.cls, write) if _is_constant(kind) else write


def _array_writer(kind: ArrayKind) -> _Writer:
    dtype = np.dtype(kind.dtype)

    def write(given: Any, alive: list[object]) -> int:
        is_right = isinstance(given, np.ndarray) and given.dtype == dtype and given.ndim == kind.dimensions
        if not (is_right and given.flags.c_contiguous) or (kind.item is COMPLEX and given.shape[1] != LANES):
            raise TypeError(f"Native code needs a C-contiguous array of {dtype} with {kind.dimensions} dimensions.")
        alive.append(given)
        return id(given)

    return write


def _list_writer(item: Kind) -> _Writer:
    write_item = None if _is_number(item) else _writer(item)
    letter = _letter(item)

    def write(items: Sequence[Any], alive: list[object]) -> int:
        numbers = [write_item(each, alive) for each in items] if write_item else items
        address = _kept(array(letter, numbers), alive)
        return _kept(array("q", [len(items), len(items), address]), alive)

    return write


def _record_writer(kind: RecordKind) -> _Writer:
    names = list(fields(kind))
    layout = _layout(kind)

    def write(record: Any, alive: list[object]) -> int:
        if record is None:
            return 0
        if type(record) is not kind.cls:
            raise TypeError(f"Native code needs a {kind.cls.__name__}, but was given a {type(record).__name__}.")
        return layout.write([getattr(record, name) for name in names], alive)

    return write


def _remembering(cls: type, write: _Writer) -> _Writer:
    def write_once(record: Any, alive: list[object]) -> int:
        last = _WRITTEN.get(cls)
        if last is None or last[0] is not record:
            own: list[object] = []
            last = (record, int(write(record, own)), own)
            _WRITTEN[cls] = last
        alive.append(last)
        return last[1]

    return write_once


def _reader(kind: Kind) -> _Reader:
    if kind is BOOL:
        return lambda number: bool(number & 1)  # native code writes only the first byte
    if isinstance(kind, RecordKind):
        layout = _layout(kind)
        return lambda address: kind.cls(*layout.read(address)) if address else None
    if isinstance(kind, ListKind):
        return _list_reader(kind.item)
    return lambda _: None  # no array comes back


def _list_reader(item: Kind) -> _Reader:
    read_item = None if _is_number(item) else _reader(item)
    letter = _letter(item)

    def read(address: int) -> list[Any]:
        length, _, items = _LIST.unpack(ctypes.string_at(address, _LIST.size))
        numbers = array(letter, ctypes.string_at(items, 8 * length)).tolist()
        return list(map(read_item, numbers)) if read_item else numbers

    return read
