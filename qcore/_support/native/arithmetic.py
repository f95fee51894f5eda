"""Python's operators on numbers, and NumPy's on packs.

Real arithmetic rounds as Python's does. Complex arithmetic may fuse a product and a sum.
"""

import ast
import math
from collections.abc import Iterable

from qcore._support.native.code import Code, Value, constant
from qcore._support.native.kinds import (
    BOOL,
    COMPLEX,
    FLOAT,
    INT,
    LANES,
    NONE,
    PACK,
    Kind,
    ListKind,
    NotNativeError,
    RecordKind,
)
from qcore._support.native.memory import length

_WIDENING = [BOOL, INT, FLOAT, COMPLEX, PACK]
_PAIRS = {COMPLEX: 1, PACK: LANES}  # of a real and an imaginary part
_ON_FLOATS = {ast.Add: "fadd", ast.Sub: "fsub", ast.Mult: "fmul", ast.Div: "fdiv"}
_ON_INTEGERS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.BitAnd: "and",
    ast.BitOr: "or",
    ast.BitXor: "xor",
    ast.LShift: "shl",
    ast.RShift: "ashr",
}
_COMPARISONS = {
    ast.Lt: ("slt", "olt"),
    ast.LtE: ("sle", "ole"),
    ast.Gt: ("sgt", "ogt"),
    ast.GtE: ("sge", "oge"),
    ast.Eq: ("eq", "oeq"),
    ast.NotEq: ("ne", "une"),
}


def widest(*kinds: Kind) -> Kind:
    """The kind that holds numbers of all these kinds."""
    if not all(kind in _WIDENING for kind in kinds):
        raise NotNativeError(f"Native code needs numbers here, but has {' and '.join(map(str, kinds))}.")
    return max(kinds, key=_WIDENING.index)


def converted(code: Code, value: Value, kind: Kind) -> Value:
    """`value` as a `kind`, if nothing is lost by that. None is a null address, or NaN."""
    if value.kind == kind:
        return value
    if value.kind == NONE and kind == FLOAT:
        return constant(math.nan)
    if value.kind == NONE and isinstance(kind, RecordKind):
        return Value(kind, "null")
    if not (value.kind in _WIDENING and kind in _WIDENING and widest(value.kind, kind) == kind):
        raise NotNativeError(f"Native code needs the type {kind} here, but has {value.kind}.")
    if value.kind == BOOL:
        wider = code.compute(INT, f"zext {value} to i64")
    elif value.kind == INT:
        wider = code.compute(FLOAT, f"sitofp {value} to double")
    elif value.kind == FLOAT:
        wider = complex_of(code, value, constant(0.0))
    else:
        wider = _shuffled(code, value, PACK, [0, 1] * LANES)
    return converted(code, wider, kind)


def truth(code: Code, value: Value) -> Value:
    """Python's `bool`, for a number or a list. NaN stands for None, and so is false."""
    if value.kind == FLOAT:
        return code.compute(BOOL, f"fcmp one {value}, 0.0")
    if isinstance(value.kind, ListKind):
        value = length(code, value)
    if value.kind == BOOL:
        return value
    return compare(code, ast.NotEq(), value, constant(0))


def compare(code: Code, operator: ast.cmpop, left: Value, right: Value) -> Value:
    """`left` against `right`. `is` takes two instances, or None on the right."""
    if isinstance(operator, ast.Is | ast.IsNot):
        is_same = isinstance(operator, ast.Is)
        if left.kind == FLOAT and right.kind == NONE:
            return code.compute(BOOL, f"fcmp {'uno' if is_same else 'ord'} {left}, 0.0")
        return code.compute(BOOL, f"icmp {'eq' if is_same else 'ne'} {left}, {converted(code, right, left.kind).text}")
    kind = widest(widest(left.kind, right.kind), INT)
    if kind in _PAIRS:
        raise NotNativeError("Native code cannot compare complex numbers.")
    on_integers, on_floats = _COMPARISONS[type(operator)]
    instruction = f"icmp {on_integers}" if kind == INT else f"fcmp {on_floats}"
    return code.compute(BOOL, f"{instruction} {converted(code, left, kind)}, {converted(code, right, kind).text}")


def combine(code: Code, operator: ast.operator, left: Value, right: Value) -> Value:
    """The result of a binary operator."""
    kind = widest(widest(left.kind, right.kind), FLOAT if isinstance(operator, ast.Div) else INT)
    if kind in _PAIRS:
        return _complex_result(code, operator, left, right, kind)
    left = converted(code, left, kind)
    right = converted(code, right, kind)
    instruction = (_ON_INTEGERS if kind == INT else _ON_FLOATS)[type(operator)]
    return code.compute(kind, f"{instruction} {left}, {right.text}")


def complex_of(code: Code, real: Value, imaginary: Value) -> Value:
    half = code.compute(COMPLEX, f"insertelement {COMPLEX.llvm} poison, {converted(code, real, FLOAT)}, i32 0")
    return code.compute(COMPLEX, f"insertelement {half}, {converted(code, imaginary, FLOAT)}, i32 1")


def part(code: Code, number: Value, name: str) -> Value:
    """The `real` or the `imag` part."""
    return code.compute(FLOAT, f"extractelement {number}, i32 {['real', 'imag'].index(name)}")


def entry_sum(code: Code, pack: Value) -> Value:
    """The sum of a pack's entries."""
    if pack.kind != PACK:
        raise NotNativeError("Only a pack has the method `sum`. Use the function `sum`.")
    entries = [_shuffled(code, pack, COMPLEX, [2 * lane, 2 * lane + 1]) for lane in range(LANES)]
    while len(entries) > 1:
        entries = [*entries[2:], combine(code, ast.Add(), *entries[:2])]
    return entries[0]


def conjugate(code: Code, value: Value) -> Value:
    return _signed(code, value, 1.0, -1.0)


def _complex_result(code: Code, operator: ast.operator, left: Value, right: Value, kind: Kind) -> Value:
    def entrywise(instruction: str, one: Value, other: Value) -> Value:
        return code.compute(kind, f"{instruction} contract {one}, {other.text}")

    if isinstance(operator, ast.Add | ast.Sub):
        return entrywise(_ON_FLOATS[type(operator)], converted(code, left, kind), converted(code, right, kind))
    if not isinstance(operator, ast.Mult):
        raise NotNativeError("Complex numbers can only be added, subtracted and multiplied.")
    if right.kind not in _PAIRS:
        left, right = right, left
    is_real = left.kind not in _PAIRS
    left = converted(code, left, kind)
    right = converted(code, right, kind)
    places = range(2 * _PAIRS[kind])
    by_real = entrywise("fmul", _shuffled(code, left, kind, [k & ~1 for k in places]), right)
    if is_real:
        return by_real
    times_i = _signed(code, _shuffled(code, right, kind, [k ^ 1 for k in places]), -1.0, 1.0)
    return entrywise("fadd", by_real, entrywise("fmul", _shuffled(code, left, kind, [k | 1 for k in places]), times_i))


def _signed(code: Code, value: Value, real: float, imaginary: float) -> Value:
    signs = ", ".join([f"double {real}, double {imaginary}"] * _PAIRS[value.kind])
    return code.compute(value.kind, f"fmul {value}, <{signs}>")


def _shuffled(code: Code, value: Value, kind: Kind, order: Iterable[int]) -> Value:
    places = [f"i32 {place}" for place in order]
    return code.compute(kind, f"shufflevector {value}, {value}, <{len(places)} x i32> <{', '.join(places)}>")
