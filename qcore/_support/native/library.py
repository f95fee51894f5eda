"""What native code may call of Python's own functions and methods."""

import ast
import bisect
import itertools
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from qcore._support.native import arithmetic, memory
from qcore._support.native.arithmetic import converted
from qcore._support.native.code import Code, Value, constant
from qcore._support.native.kinds import FLOAT, INT, ListKind


def _on_a_float(name: str, code: Code, number: Value) -> Value:
    return code.call_outside(FLOAT, f"llvm.{name}.f64", converted(code, number, FLOAT))


def _int(code: Code, number: Value) -> Value:
    if number.kind == INT:
        return number
    return code.call_outside(INT, "llvm.fptosi.sat.i64.f64", converted(code, number, FLOAT))


def _extreme(beats: ast.cmpop, code: Code, *numbers: Value) -> Value:
    kind = arithmetic.widest(*[number.kind for number in numbers])

    def better(best: Value, other: Value) -> Value:
        return code.compute(kind, f"select {arithmetic.compare(code, beats, other, best)}, {other}, {best}")

    return reduce(better, [converted(code, number, kind) for number in numbers])


def _abs(code: Code, number: Value) -> Value:
    if number.kind == INT:
        return code.call_outside(INT, "llvm.abs.i64", number, constant(False))
    return _on_a_float("fabs", code, number)


def _bit_length(code: Code, number: Value) -> Value:
    zeros = code.call_outside(INT, "llvm.ctlz.i64", _abs(code, number), constant(False))
    return arithmetic.combine(code, ast.Sub(), constant(64), zeros)


def _append(code: Code, items: Value, value: Value) -> Value:
    assert isinstance(items.kind, ListKind)
    return memory.append(code, items, converted(code, value, items.kind.item))


def joined(code: Code, *lists: Value) -> Value:
    """A new list with the items of all."""
    result = code.call(lists[0].kind, "new_list", memory.HEAP)
    for items in lists:
        memory.extend(code, result, converted(code, items, result.kind))
    return result


#: Functions that are a few instructions. Each entry takes the code and the arguments.
FUNCTIONS: dict[object, Callable[..., Value]] = {
    **{getattr(math, name): partial(_on_a_float, name) for name in ("sqrt", "exp", "log", "sin", "cos")},
    abs: _abs,
    math.floor: lambda code, number: _int(code, _on_a_float("floor", code, number)),
    int: _int,
    float: lambda code, number: converted(code, number, FLOAT),
    complex: arithmetic.complex_of,
    min: partial(_extreme, ast.Lt()),
    max: partial(_extreme, ast.Gt()),
    len: memory.length,
    list: joined,
}
METHODS: dict[str, Callable[..., Value]] = {
    "append": _append,
    "copy": joined,
    "bit_count": lambda code, number: code.call_outside(INT, "llvm.ctpop.i64", _abs(code, number)),
    "bit_length": _bit_length,
    "conjugate": arithmetic.conjugate,
    "sum": arithmetic.entry_sum,
}


def _accumulate(numbers: list[float]) -> list[float]:
    sums = numbers.copy()
    for k in range(1, len(sums)):
        sums[k] += sums[k - 1]
    return sums


def _bisect_left(numbers: list[float], number: float, place: int = 0) -> int:
    while place < len(numbers) and numbers[place] < number:
        place += 1
    return place


def _bisect_right(numbers: list[float], number: float, place: int = 0) -> int:
    while place < len(numbers) and numbers[place] <= number:
        place += 1
    return place


def _sorted(numbers: list[float]) -> list[float]:
    ordered = numbers.copy()
    for k, number in enumerate(numbers):
        while k > 0 and number < ordered[k - 1]:
            ordered[k] = ordered[k - 1]
            k -= 1
        ordered[k] = number
    return ordered


#: Functions for which a plain one, good for short lists, is translated.
STAND_INS: dict[object, Callable[..., Any]] = {
    itertools.accumulate: _accumulate,
    bisect.bisect_left: _bisect_left,
    bisect.bisect_right: _bisect_right,
    sorted: _sorted,
}
