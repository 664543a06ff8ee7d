"""Short vectors and single machine instructions, for use inside kernels.

The automatic vectoriser cannot keep a vector in a register across an outer loop, which the
hottest kernels need. These are LLVM's portable vectors: it maps them to AVX2, AVX-512 or NEON.
They support ``+ - *`` lane by lane, wrapping round, and integer vectors also ``& | ^``.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class _Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        is_float = vector.dtype == types.float32
        element = ir.FloatType() if is_float else ir.IntType(vector.dtype.bitwidth)
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, kind: Any, args: Any, vector: _Vector) -> Any:
    """Point at a vector in a flat array, checking both its ends under NUMBA_BOUNDSCHECK."""
    array = context.make_array(kind)(context, builder, args[0])
    if context.enable_boundscheck:
        for index in (args[1], builder.add(args[1], _INT64(vector.lanes - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    pointer = builder.gep(array.data, [args[1]])
    return builder.bitcast(pointer, context.get_value_type(vector).as_pointer())


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = args[0].type
    suffix = f"v{kind.count}{kind.element}" if isinstance(kind, ir.VectorType) else str(kind)
    signature = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


@intrinsic(prefer_literal=True)
def load(typer: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Read ``array.flat[start:start + lanes]``; ``lanes`` is a constant."""
    vector = _Vector(array.dtype, lanes.literal_value)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args, vector), align=1)

    return vector(array, types.int64, lanes), emit


@intrinsic
def store(typer: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write a vector to ``array.flat[start:]``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, args, vector), align=1)
        return context.get_dummy_value()

    return types.none(array, types.int64, vector), emit


@intrinsic
def splat(typer: Any, value: Any, like: Any) -> Any:
    """Make a vector of the type of ``like`` with ``value`` in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        scalar = context.cast(builder, args[0], value, like.dtype)
        first = builder.insert_element(args[1], scalar, _INT32(0))
        zeros = ir.Constant(ir.VectorType(_INT32, like.lanes), None)
        return builder.shuffle_vector(first, first, zeros)

    return like(value, like), emit


@intrinsic
def resize(typer: Any, vector: Any, like: Any) -> Any:
    """Cut or widen each unsigned lane to the type of the array ``like``."""
    result = _Vector(like.dtype, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convert = builder.zext if like.dtype.bitwidth > vector.dtype.bitwidth else builder.trunc
        return convert(args[0], context.get_value_type(result))

    return result(vector, like), emit


def _lanewise(instruction: Any) -> Any:
    @intrinsic
    def apply(typer: Any, left: Any, right: Any) -> Any:
        return left(left, left), lambda context, builder, _, args: instruction(builder, *args)

    return apply


def _define(symbols: tuple[Any, ...], on_integers: Any, on_floats: Any = None) -> None:
    """Lower an operator straight to an instruction; an overload takes far longer to compile."""

    def choose(vector: Any) -> Any:
        return on_floats if vector.dtype == types.float32 else on_integers

    def result(left: Any, right: Any) -> Any:
        return left if isinstance(left, _Vector) and left == right and choose(left) else None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return choose(signature.return_type)(builder, *args)

    for symbol in symbols:
        type_callable(symbol)(lambda context: result)
        lower_builtin(symbol, _Vector, _Vector)(emit)


_define((operator.add, operator.iadd), ir.IRBuilder.add, ir.IRBuilder.fadd)
_define((operator.sub,), ir.IRBuilder.sub, ir.IRBuilder.fsub)
_define((operator.mul,), ir.IRBuilder.mul, ir.IRBuilder.fmul)
_define((operator.and_, operator.iand), ir.IRBuilder.and_)
_define((operator.or_, operator.ior), ir.IRBuilder.or_)
_define((operator.xor, operator.ixor), ir.IRBuilder.xor)

#: The unsigned minimum of each pair of lanes.
minimum = _lanewise(lambda builder, a, b: _call(builder, "umin", a.type, a, b))
#: The signed minimum of each pair of lanes.
signed_minimum = _lanewise(lambda builder, a, b: _call(builder, "smin", a.type, a, b))
#: All ones in the lanes that are equal, and zero in the others.
equal = _lanewise(lambda builder, a, b: builder.sext(builder.icmp_unsigned("==", a, b), a.type))


def _multiply_high(builder: Any, left: Any, right: Any) -> Any:
    bits, lanes = left.type.element.width, left.type.count
    wide = ir.VectorType(ir.IntType(2 * bits), lanes)
    product = builder.mul(builder.sext(left, wide), builder.sext(right, wide))
    return builder.trunc(builder.lshr(product, ir.Constant(wide, [bits] * lanes)), left.type)


#: The upper half of the signed product of each pair of lanes.
multiply_high = _lanewise(_multiply_high)


@intrinsic
def total(typer: Any, vector: Any) -> Any:
    """Sum the lanes, as a signed integer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        summed = _call(builder, "vector.reduce.add", args[0].type.element, args[0])
        return summed if summed.type == _INT64 else builder.sext(summed, _INT64)

    return types.int64(vector), emit


@intrinsic
def any_bit(typer: Any, vector: Any) -> Any:
    """Tell whether any bit of any lane is set."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        merged = _call(builder, "vector.reduce.or", args[0].type.element, args[0])
        return builder.icmp_unsigned("!=", merged, merged.type(0))

    return types.boolean(vector), emit


@intrinsic
def at_most(typer: Any, vector: Any, limits: Any) -> Any:
    """Give a word with a bit for each lane, float or signed, that does not exceed its limit."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compare = builder.fcmp_ordered if vector.dtype == types.float32 else builder.icmp_signed
        bits = builder.bitcast(compare("<=", *args), ir.IntType(vector.lanes))
        return builder.zext(bits, _INT64)

    return types.int64(vector, vector), emit


@intrinsic
def popcount(typer: Any, bits: Any) -> Any:
    """Count the set bits of each lane, or of one 64-bit word."""
    result = bits if isinstance(bits, _Vector) else types.int64
    return result(bits), lambda context, builder, _, args: _call(
        builder, "ctpop", args[0].type, args[0]
    )


@intrinsic
def lowest_bit(typer: Any, word: Any) -> Any:
    """Give the position of the lowest set bit of a 64-bit word."""
    return types.int64(word), lambda context, builder, _, args: _call(
        builder, "cttz", _INT64, args[0], cgutils.false_bit
    )


@intrinsic
def scale_down(typer: Any, word: Any, bound: Any) -> Any:
    """Map a uniform 64-bit word to ``range(bound)``: ``word * bound >> 64``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        return builder.trunc(builder.lshr(product, wide(64)), _INT64)

    return types.int64(types.uint64, types.int64), emit


@intrinsic
def float_bits(typer: Any, number: Any) -> Any:
    """Read the bits of a float64 as an integer."""
    return types.int64(types.float64), lambda context, builder, _, args: builder.bitcast(
        args[0], _INT64
    )


@intrinsic
def bits_float(typer: Any, bits: Any) -> Any:
    """Read an integer as the bits of a float64."""
    return types.float64(types.int64), lambda context, builder, _, args: builder.bitcast(
        args[0], ir.DoubleType()
    )


@intrinsic
def prefetch(typer: Any, array: Any, index: Any) -> Any:
    """Start loading ``array.flat[index]`` into the cache. Any index is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        pointer = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _INT32(0), _INT32(3), _INT32(1)])
        return context.get_dummy_value()

    return types.none(array, types.int64), emit
