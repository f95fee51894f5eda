"""A small compiler from plain Python to machine code, for the search on small problems.

Numba needs seconds for what this compiles in tenths of one, and a small problem is solved in less than either. A
native function is ordinary Python with annotations, and it gives the same answer when Python runs it. The part of the
language that is translated is listed in docs/development.md.
"""

import ctypes
from collections.abc import Callable
from functools import cached_property, update_wrapper
from threading import RLock
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

from qcore._support.native import cells, functions, machine
from qcore._support.native.kinds import INT, LANES, Integers, IntegerTable, Kind, Matrix, NotNativeError, Packs, Vector
from qcore._support.native.memory import HEAP_CELLS

__all__ = ["LANES", "IntegerTable", "Integers", "Matrix", "NotNativeError", "Packs", "Vector", "native"]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_LOADING = RLock()
_EMPTY_HEAP_AND_RESULT = (0,) * (HEAP_CELLS + 1)
_free = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyMem_RawFree", ctypes.pythonapi))


class _Loaded(NamedTuple):
    symbol: str
    entry: Callable[[int], None]
    layout: cells.Layout
    count: int
    result: Kind


class native(Generic[_Arguments, _Result]):
    """A decorator that compiles `function`, and all that it calls, on first use.

    Arguments are given by position. Arrays are shared with the caller, but lists and instances are copies, so changes
    to them are lost. The call releases the interpreter's lock, and nothing interrupts it.
    """

    def __init__(self, function: Callable[_Arguments, _Result]) -> None:
        update_wrapper(self, function)
        self.function = function

    def __call__(self, *arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        _, entry, layout, count, result = self._loaded
        if named or len(arguments) != count:
            raise TypeError(f"{self.function.__name__} takes {count} arguments, all by position.")
        alive: list[Any] = []
        address = layout.write(_EMPTY_HEAP_AND_RESULT + arguments, alive)
        try:
            entry(address)
            answer: _Result = cells.read(result, address + 8 * HEAP_CELLS)
            return answer
        finally:
            chunk = alive[-1][HEAP_CELLS - 1]
            while chunk:
                before = cells.read(INT, chunk)
                _free(chunk)
                chunk = before

    def symbol(self) -> str:
        """The name by which other native code calls this function."""
        return self._loaded.symbol

    @property
    def _loaded(self) -> _Loaded:
        if "_ready" not in vars(self):
            with _LOADING:
                return self._ready
        return self._ready

    @cached_property
    def _ready(self) -> _Loaded:
        symbol, address = machine.load(self.function.__name__, functions.translate(self.function))
        parameters, result = functions.signature_of(self.function)
        layout = cells.Layout([INT] * len(_EMPTY_HEAP_AND_RESULT) + parameters)
        return _Loaded(symbol, ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address), layout, len(parameters), result)
