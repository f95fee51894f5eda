"""A small compiler from plain Python to machine code, for the search on small problems.

Numba needs seconds for what this compiles in tenths of one, and a small problem is solved in less than either. A
native function is ordinary Python with annotations, and it gives the same answer when Python runs it. The part of the
language that is translated is listed in docs/development.md.
"""

import ctypes
from collections.abc import Callable
from functools import update_wrapper
from threading import RLock
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

from qcore._support.native import functions, machine
from qcore._support.native.cells import Layout, forget_written
from qcore._support.native.kinds import (
    INT,
    LANES,
    NONE,
    Integers,
    IntegerTable,
    Matrix,
    NotNativeError,
    Packs,
    Vector,
)
from qcore._support.native.memory import HEAP_CELLS

__all__ = [
    "LANES",
    "IntegerTable",
    "Integers",
    "LightNative",
    "Matrix",
    "Native",
    "NotNativeError",
    "Packs",
    "Vector",
    "forget_written",
]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_LOADING = RLock()
_EMPTY_HEAP_AND_RESULT = [0] * (HEAP_CELLS + 1)
_free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))


class _Loaded(NamedTuple):
    symbol: str
    entry: Callable[[int], None]
    arguments: Layout
    result: Layout | None


class Native(Generic[_Arguments, _Result]):
    """A decorator that compiles `function`, and all that it calls, on first use.

    Arguments are given by position. Arrays are shared with the caller, but lists and instances are copies, so changes
    to them are lost. The call releases the interpreter's lock, and nothing interrupts it.
    """

    _is_thorough = True

    def __init__(self, function: Callable[_Arguments, _Result]) -> None:
        update_wrapper(self, function)
        self.function = function
        self._loaded: _Loaded | None = None

    def __call__(self, *arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        _, entry, layout, result = self._loaded or self._load()
        if named or len(arguments) != self.function.__code__.co_argcount:
            raise TypeError(f"{self.function.__name__} takes all its arguments, and takes them by position.")
        alive: list[Any] = []
        address = layout.write([*_EMPTY_HEAP_AND_RESULT, *arguments], alive)
        try:
            entry(address)
            answer: Any = result and result.read(address + 8 * HEAP_CELLS)[0]
            return answer  # type: ignore[no-any-return]
        finally:
            chunk = alive[-1][HEAP_CELLS - 1]
            while chunk:
                before = ctypes.c_int64.from_address(chunk).value
                _free(chunk)
                chunk = before

    def symbol(self) -> str:
        """The name by which other native code calls this function."""
        return self._load().symbol

    def _load(self) -> _Loaded:
        with _LOADING:
            if self._loaded is None:
                assembly = functions.translate(self.function)
                symbol, address = machine.load(self.function.__name__, assembly, self._is_thorough)
                parameters, result = functions.signature_of(self.function)
                self._loaded = _Loaded(
                    symbol,
                    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address),
                    Layout([INT] * len(_EMPTY_HEAP_AND_RESULT) + parameters),
                    None if result is NONE else Layout([result]),
                )
            return self._loaded


class LightNative(Native[_Arguments, _Result]):
    """`Native` with little optimization, for long code with no hot loop of its own. It compiles four times as fast."""

    _is_thorough = False
