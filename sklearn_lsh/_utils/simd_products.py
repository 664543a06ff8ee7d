"""Vector instructions for the inner products of small integers, and for choosing among them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sklearn_lsh._utils.simd import _INT32, _address, _call, _lanewise, _Vector

#: The bytes of each row that :func:`add_block` reads.
BLOCK = 64
_SUMS = _Vector(types.int32, 16)


def _pick(builder: Any, left: Any, right: Any, lanes: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes))
    return builder.shuffle_vector(left, right, mask)


def has_feature(context: Any, name: str) -> bool:
    """Tell whether the processor that code is being compiled for has an extension."""
    return f"+{name}" in context.codegen().magic_tuple()[2].split(",")


def has_vnni(context: Any) -> bool:
    """Tell whether it has the 512-bit instruction for sums of four products of bytes."""
    return has_feature(context, "avx512vnni")


def _named(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """LLVM finds these instructions only in the plainest loops, so they are called by name."""
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _halves(builder: Any, vector: Any) -> list[Any]:
    half = vector.type.count // 2
    return [_pick(builder, vector, vector, range(at, at + half)) for at in (0, half)]


def _neighbour_sums(builder: Any, vector: Any) -> Any:
    lanes = vector.type.count
    return builder.add(*(_pick(builder, vector, vector, range(at, lanes, 2)) for at in (0, 1)))


def pair_products(context: Any, builder: Any, left: Any, right: Any) -> Any:
    """Multiply lanes and add neighbouring products, in lanes of twice the width, which they fit.

    Bytes on the left must not be negative.
    """
    bits, lanes = left.type.element.width, left.type.count
    wide = ir.IntType(2 * bits)
    if not has_feature(context, "avx2"):
        sides = (builder.sext(side, ir.VectorType(wide, lanes)) for side in (left, right))
        return _neighbour_sums(builder, builder.mul(*sides))
    if bits * lanes > 256:
        halves = zip(_halves(builder, left), _halves(builder, right), strict=True)
        low, high = (pair_products(context, builder, *pair) for pair in halves)
        return _pick(builder, low, high, range(lanes // 2))
    name = "llvm.x86.avx2.pmadd." + ("ub.sw" if bits == 8 else "wd")
    return _named(builder, name, ir.VectorType(wide, lanes // 2), left, right)


def add_quads(context: Any, builder: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    """Add to each of 16 int32 the four products of its bytes: VNNI's ``vpdpbusd``."""
    if has_vnni(context):
        sides = (builder.bitcast(side, sums.type) for side in (unsigned, signed))
        return _named(builder, "llvm.x86.avx512.vpdpbusd.512", sums.type, sums, *sides)
    shorts, ints = (ir.VectorType(ir.IntType(bits), unsigned.type.count) for bits in (16, 32))
    each = builder.mul(builder.zext(unsigned, shorts), builder.sext(signed, shorts))
    pairs = _neighbour_sums(builder, builder.sext(each, ints))
    return builder.add(sums, _neighbour_sums(builder, pairs))


@intrinsic
def add_block(typer: Any, sums: Any, left: Any, left_at: Any, right: Any, right_at: Any) -> Any:
    """Add the inner product of a block of each flat array to the total of some lanes.

    The arrays hold int16, or int8 that are from 0 to 127 on the left and within ±64 on the right.
    Only VNNI uses the upper eight lanes; elsewhere they stay zero and take no register.
    """
    block = _Vector(left.dtype, BLOCK * 8 // left.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sides = [
            builder.load(_address(context, builder, kind, place, block), align=1)
            for kind, place in ((left, args[1:3]), (right, args[3:]))
        ]
        if left.dtype == types.int8 and has_vnni(context):
            return add_quads(context, builder, args[0], *sides)
        added = builder.add(*_halves(builder, pair_products(context, builder, *sides)))
        if left.dtype == types.int8:
            added = pair_products(context, builder, added, ir.Constant(added.type, [1] * 16))
        low = builder.add(_halves(builder, args[0])[0], added)
        return _pick(builder, low, ir.Constant(low.type, None), range(16))

    return _SUMS(_SUMS, left, types.int64, right, types.int64), emit


@intrinsic
def totals(typer: Any, vectors: Any) -> Any:
    """Total each of eight sums of :func:`add_block`. Few rounds move lanes between halves."""
    rounds = [
        ([0, 8, 1, 9, 4, 12, 5, 13], 2),
        ([0, 1, 8, 9, 4, 5, 12, 13], 2),
        ([0, 1, 2, 3, 8, 9, 10, 11], 4),
    ]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = (_halves(builder, part) for part in cgutils.unpack_tuple(builder, args[0]))
        parts = [builder.add(*both) if has_vnni(context) else both[0] for both in halves]
        for low, shift in rounds:
            high = [lane + shift for lane in low]
            parts = [
                builder.add(_pick(builder, a, b, low), _pick(builder, a, b, high))
                for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        return parts[0]

    return _Vector(types.int32, 8)(types.UniTuple(_SUMS, 8)), emit


@intrinsic
def least(typer: Any, vector: Any) -> Any:
    """Give the signed minimum of the lanes."""
    return vector.dtype(vector), lambda context, builder, _, args: _call(
        builder, "vector.reduce.smin", args[0].type.element, args[0]
    )


#: The signed maximum of each pair of integer lanes.
signed_maximum = _lanewise(lambda builder, a, b: _call(builder, "smax", a.type, a, b))
#: The quotient of each pair of float lanes.
divide = _lanewise(ir.IRBuilder.fdiv)
