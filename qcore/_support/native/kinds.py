"""The types that native code knows, and how each is read from an annotation."""

import typing
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeAlias

import numpy as np

from qcore._support.arrays import Array

#: The complex numbers in a pack, which the processor handles in one or two instructions.
LANES = 4


@dataclass(frozen=True)
class Kind:
    """A type, with LLVM's name for it."""

    llvm: str

    def __str__(self) -> str:
        return _NAMES[self]


@dataclass(frozen=True)
class ListKind(Kind):
    """It points to three cells of 8 bytes: the length, the room, and the address of the items."""

    item: Kind

    def __str__(self) -> str:
        return f"list[{self.item}]"


@dataclass(frozen=True)
class RecordKind(Kind):
    """An instance of a class. It points to a cell for each of its `fields`."""

    cls: type

    def __str__(self) -> str:
        return self.cls.__name__


@dataclass(frozen=True)
class ArrayKind(Kind):
    """A C-contiguous NumPy array: the address of its items, its length, and the length of a row."""

    item: Kind
    dtype: type
    dimensions: int

    def __str__(self) -> str:
        return "array"


class NotNativeError(TypeError):
    """The code is outside the part of Python that is translated."""


NONE = Kind("void")
BOOL = Kind("i1")
INT = Kind("i64")
FLOAT = Kind("double")
COMPLEX = Kind("<2 x double>")
PACK = Kind(f"<{2 * LANES} x double>")
ARRAY = "{ptr, i64, i64}"

Integers: TypeAlias = Annotated[Array, ArrayKind(ARRAY, INT, np.int64, 1)]
IntegerTable: TypeAlias = Annotated[Array, ArrayKind(ARRAY, INT, np.int64, 2)]
Vector: TypeAlias = Annotated[Array, ArrayKind(ARRAY, FLOAT, np.float64, 1)]
Matrix: TypeAlias = Annotated[Array, ArrayKind(ARRAY, FLOAT, np.float64, 2)]
#: A complex array with `LANES` columns. One of its rows is a pack.
Packs: TypeAlias = Annotated[Array, ArrayKind(ARRAY, COMPLEX, np.complex128, 2)]

_PLAIN = {NoneType: NONE, bool: BOOL, int: INT, float: FLOAT, complex: COMPLEX}
_NAMES = {NONE: "None", BOOL: "bool", INT: "int", FLOAT: "float", COMPLEX: "complex", PACK: "pack"}


def list_of(item: Kind) -> ListKind:
    return ListKind("ptr", item)


def kind_of(annotation: Any) -> Kind:
    """The kind that an annotation stands for. A float or an instance may also be None."""
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if origin is Annotated:
        return typing.cast(Kind, arguments[1])
    if origin is list:
        return list_of(kind_of(arguments[0]))
    if origin in (UnionType, typing.Union) and arguments[1:] == (NoneType,):
        kind = kind_of(arguments[0])
        if kind == FLOAT or isinstance(kind, RecordKind):
            return kind
    if annotation in _PLAIN:
        return _PLAIN[annotation]
    if origin is None and isinstance(annotation, type) and annotation.__module__ != "builtins":
        return RecordKind("ptr", annotation)
    raise NotNativeError(f"Native code has no type for {annotation}.")


@cache
def annotations(owner: Any) -> dict[str, Any]:
    """Those of a function, or of a class and its bases."""
    return typing.get_type_hints(owner, include_extras=True)


@cache
def fields(kind: RecordKind) -> dict[str, Kind]:
    """The annotated attributes of a class, without those for which native code has no type."""
    known = {}
    for name, annotation in annotations(kind.cls).items():
        with suppress(NotNativeError):
            known[name] = kind_of(annotation)
    return known
