"""Packs: a few neighbouring complex numbers held in SIMD registers, for Numba kernels.

Numba does not keep a short row of running sums in vector registers by itself; with packs it does. The width of a pack
is the length of a `lanes` tuple, which Numba knows when it compiles.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

# Numba's own annotations for these are missing or too narrow.
Context: TypeAlias = Any
Signature: TypeAlias = Any
NumbaType: TypeAlias = Any
Values: TypeAlias = Sequence[ir.Value]
#: What an intrinsic returns: its signature, and the function that emits its code.
Typed: TypeAlias = tuple[Signature, Callable[[Context, ir.IRBuilder, Signature, Values], ir.Value]]

intrinsic: Any = extending.intrinsic  # its own annotation counts the typing context as an argument
_FAST = ("contract", "reassoc", "nsz")
_REAL = ir.DoubleType()


class Pack(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Pack({width})")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Context, pack: Pack) -> None:
        super().__init__(manager, pack, ir.VectorType(_REAL, 2 * pack.width))


@intrinsic
def load(_: Context, array: NumbaType, row: NumbaType, lanes: NumbaType) -> Typed:
    """Row `row` of a C-contiguous complex array with len(lanes) columns."""
    pack = Pack(len(lanes))

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        return builder.load(_address(context, builder, signature, args, pack), align=8)

    return pack(array, row, lanes), emit


@intrinsic
def store(_: Context, array: NumbaType, row: NumbaType, pack: NumbaType) -> Typed:
    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        builder.store(args[2], _address(context, builder, signature, args, pack), align=8)
        return context.get_dummy_value()

    return types.none(array, row, pack), emit


def _operation(result: NumbaType = None) -> Callable[[Callable[..., ir.Value]], Any]:
    """Makes an intrinsic of a function that emits code. It gives a `result`, or else a pack like its last argument."""

    def as_intrinsic(emit: Callable[..., ir.Value]) -> Any:
        @wraps(emit)
        def typed(_: Context, *kinds: NumbaType) -> Typed:
            return (result or kinds[-1])(*kinds), lambda context, builder, signature, args: emit(builder, *args)

        return intrinsic(typed)

    return as_intrinsic


@_operation()
def times(builder: ir.IRBuilder, factor: ir.Value, pack: ir.Value) -> ir.Value:
    """factor · pack, for a real or complex factor."""
    return _scaled(builder, factor, pack)


@_operation()
def add_times(builder: ir.IRBuilder, total: ir.Value, factor: ir.Value, pack: ir.Value) -> ir.Value:
    """total + factor · pack."""
    return builder.fadd(total, _scaled(builder, factor, pack), flags=_FAST)


@_operation()
def product(builder: ir.IRBuilder, left: ir.Value, right: ir.Value) -> ir.Value:
    """left ∘ right, the complex products lane by lane."""
    real = _shuffled(builder, left, lambda k: k & ~1)
    imaginary = _shuffled(builder, left, lambda k: k | 1)
    return _complex_product(builder, real, imaginary, right)


@_operation()
def add_entrywise(builder: ir.IRBuilder, total: ir.Value, left: ir.Value, right: ir.Value) -> ir.Value:
    """total + left ∘ right, where real parts multiply real parts and imaginary parts imaginary ones."""
    return builder.fadd(total, builder.fmul(left, right, flags=_FAST), flags=_FAST)


@_operation()
def swapped(builder: ir.IRBuilder, pack: ir.Value) -> ir.Value:
    """The pack with real and imaginary parts exchanged."""
    return _shuffled(builder, pack, lambda k: k ^ 1)


@_operation(types.float64)
def real_dot(builder: ir.IRBuilder, left: ir.Value, factor: ir.Value, right: ir.Value) -> ir.Value:
    """Re ⟨left, factor · right⟩."""
    if factor.type == _REAL:
        return builder.fmul(factor, _sum(builder, builder.fmul(left, right, flags=_FAST)), flags=_FAST)
    return _sum(builder, builder.fmul(left, _scaled(builder, factor, right), flags=_FAST))


@_operation(types.float64)
def summed(builder: ir.IRBuilder, pack: ir.Value) -> ir.Value:
    """The sum of all real and imaginary parts."""
    return _sum(builder, pack)


def _sum(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_REAL, [_REAL, vector.type])
    reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{vector.type.count}f64")
    return builder.call(reduce, [_REAL(0.0), vector], fastmath=_FAST)


def _address(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values, pack: Pack) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    entry = builder.gep(data, [builder.mul(row, row.type(pack.width))])
    return builder.bitcast(entry, context.get_value_type(pack).as_pointer())


def _shuffled(builder: ir.IRBuilder, vector: ir.Value, source: Callable[[int], int]) -> ir.Value:
    """The vector whose entry k is entry source(k) of this one."""
    order = [source(k) for k in range(vector.type.count)]
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(order))(order))


def _scaled(builder: ir.IRBuilder, factor: ir.Value, vector: ir.Value) -> ir.Value:
    def in_all_places(scalar: ir.Value) -> ir.Value:
        first = builder.insert_element(vector.type(ir.Undefined), scalar, ir.IntType(32)(0))
        return _shuffled(builder, first, lambda k: 0)

    if factor.type == _REAL:
        return builder.fmul(in_all_places(factor), vector, flags=_FAST)
    real, imaginary = builder.extract_value(factor, 0), builder.extract_value(factor, 1)
    return _complex_product(builder, in_all_places(real), in_all_places(imaginary), vector)


def _complex_product(builder: ir.IRBuilder, real: ir.Value, imaginary: ir.Value, vector: ir.Value) -> ir.Value:
    exchanged = _shuffled(builder, vector, lambda k: k ^ 1)
    times_i = builder.fmul(exchanged, vector.type([-1.0, 1.0] * (vector.type.count // 2)), flags=_FAST)
    by_real = builder.fmul(real, vector, flags=_FAST)
    return builder.fadd(by_real, builder.fmul(imaginary, times_i, flags=_FAST), flags=_FAST)
