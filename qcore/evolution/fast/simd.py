"""Packs: a few neighbouring complex numbers held in SIMD registers, for Numba kernels.

Numba does not keep a short row of running sums in vector registers by itself; with packs it does. The width of a pack
is the length of a `lanes` tuple, which Numba knows when it compiles.
"""

from collections.abc import Callable, Sequence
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


class Pack(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Pack({width})")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Context, pack: Pack) -> None:
        super().__init__(manager, pack, ir.VectorType(ir.DoubleType(), 2 * pack.width))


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


@intrinsic
def times(_: Context, factor: NumbaType, pack: NumbaType) -> Typed:
    """factor · pack, for a real or complex factor."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        return _scaled(builder, factor, *args)

    return pack(factor, pack), emit


@intrinsic
def add_times(_: Context, total: NumbaType, factor: NumbaType, pack: NumbaType) -> Typed:
    """total + factor · pack."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        return builder.fadd(args[0], _scaled(builder, factor, *args[1:]), flags=_FAST)

    return pack(total, factor, pack), emit


@intrinsic
def product(_: Context, left: NumbaType, right: NumbaType) -> Typed:
    """left ∘ right, the complex products lane by lane."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        real = _shuffled(builder, args[0], [k & ~1 for k in range(2 * left.width)])
        imaginary = _shuffled(builder, args[0], [k | 1 for k in range(2 * left.width)])
        return _complex_product(builder, real, imaginary, args[1])

    return left(left, right), emit


@intrinsic
def add_entrywise(_: Context, total: NumbaType, left: NumbaType, right: NumbaType) -> Typed:
    """total + left ∘ right, where real parts multiply real parts and imaginary parts imaginary ones."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        return builder.fadd(args[0], builder.fmul(args[1], args[2], flags=_FAST), flags=_FAST)

    return total(total, left, right), emit


@intrinsic
def swapped(_: Context, pack: NumbaType) -> Typed:
    """The pack with real and imaginary parts exchanged."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        return _shuffled(builder, args[0], [k ^ 1 for k in range(2 * pack.width)])

    return pack(pack), emit


@intrinsic
def real_dot(_: Context, left: NumbaType, factor: NumbaType, right: NumbaType) -> Typed:
    """Re ⟨left, factor · right⟩."""
    is_complex = isinstance(factor, types.Complex)

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        products = builder.fmul(args[0], _scaled(builder, factor, *args[1:]) if is_complex else args[2], flags=_FAST)
        total = _sum(builder, products)
        return total if is_complex else builder.fmul(args[1], total, flags=_FAST)

    return types.float64(left, factor, right), emit


@intrinsic
def summed(_: Context, pack: NumbaType) -> Typed:
    """The sum of all real and imaginary parts."""

    def emit(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values) -> ir.Value:
        return _sum(builder, args[0])

    return types.float64(pack), emit


def _sum(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), vector.type])
    reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{vector.type.count}f64")
    return builder.call(reduce, [ir.DoubleType()(0.0), vector], fastmath=_FAST)


def _address(context: Context, builder: ir.IRBuilder, signature: Signature, args: Values, pack: Pack) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    entry = builder.gep(data, [builder.mul(row, row.type(pack.width))])
    return builder.bitcast(entry, context.get_value_type(pack).as_pointer())


def _shuffled(builder: ir.IRBuilder, vector: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(order))(order))


def _scaled(builder: ir.IRBuilder, kind: NumbaType, factor: ir.Value, vector: ir.Value) -> ir.Value:
    def in_all_places(scalar: ir.Value) -> ir.Value:
        first = builder.insert_element(vector.type(ir.Undefined), scalar, ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * vector.type.count)

    if not isinstance(kind, types.Complex):
        return builder.fmul(in_all_places(factor), vector, flags=_FAST)
    real, imaginary = builder.extract_value(factor, 0), builder.extract_value(factor, 1)
    return _complex_product(builder, in_all_places(real), in_all_places(imaginary), vector)


def _complex_product(builder: ir.IRBuilder, real: ir.Value, imaginary: ir.Value, vector: ir.Value) -> ir.Value:
    count = vector.type.count
    exchanged = _shuffled(builder, vector, [k ^ 1 for k in range(count)])
    times_i = builder.fmul(exchanged, vector.type([-1.0, 1.0] * (count // 2)), flags=_FAST)
    by_real = builder.fmul(real, vector, flags=_FAST)
    return builder.fadd(by_real, builder.fmul(imaginary, times_i, flags=_FAST), flags=_FAST)
