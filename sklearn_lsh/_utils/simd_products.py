"""Vector instructions for the inner products of small integers, and for choosing among them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sklearn_lsh._utils.simd import _INT32, _INT64, _address, _call, _lanewise, _Vector

#: The bytes of each row that :func:`block_products` reads.
BLOCK = 64
_SUMS = _Vector(types.int32, 8)


def _pick(builder: Any, left: Any, right: Any, lanes: Any) -> Any:
    mask = ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes))
    return builder.shuffle_vector(left, right, mask)


def _pair_products(context: Any, builder: Any, left: Any, right: Any) -> Any:
    """Multiply lanes and add neighbouring products, in lanes of twice the width."""
    bits, lanes = left.type.element.width, left.type.count
    wide = ir.IntType(2 * bits)
    # LLVM finds these instructions only in the plainest loops, so they are named where they exist.
    if "+avx2" in context.codegen().magic_tuple()[2].split(","):
        name = "llvm.x86.avx2.pmadd." + ("ub.sw" if bits == 8 else "wd")
        kind = ir.FunctionType(ir.VectorType(wide, lanes // 2), [left.type] * 2)
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(function, [left, right])
    both = builder.mul(*(builder.sext(side, ir.VectorType(wide, lanes)) for side in (left, right)))
    return builder.add(*(_pick(builder, both, both, range(first, lanes, 2)) for first in (0, 1)))


@intrinsic
def block_products(typer: Any, left: Any, left_at: Any, right: Any, right_at: Any) -> Any:
    """Give eight int32 whose total is the inner product of a block of each flat array.

    The arrays hold int16, or int8 that are from 0 to 127 on the left and within ±64 on the right.
    """
    half = _Vector(left.dtype, BLOCK // 2 * 8 // left.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def read(kind: Any, place: Any, offset: int) -> Any:
            start = place[0], builder.add(place[1], _INT64(offset))
            return builder.load(_address(context, builder, kind, start, half), align=1)

        parts = [
            _pair_products(context, builder, read(left, args[:2], at), read(right, args[2:], at))
            for at in (0, half.lanes)
        ]
        sums = builder.add(*parts)
        if left.dtype == types.int16:
            return sums
        return _pair_products(context, builder, sums, ir.Constant(sums.type, [1] * 16))

    return _SUMS(left, types.int64, right, types.int64), emit


@intrinsic
def totals(typer: Any, vectors: Any) -> Any:
    """Sum each of eight vectors of eight int32. Only the last round moves lanes between halves."""
    rounds = [
        ([0, 8, 1, 9, 4, 12, 5, 13], 2),
        ([0, 1, 8, 9, 4, 5, 12, 13], 2),
        ([0, 1, 2, 3, 8, 9, 10, 11], 4),
    ]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, args[0])
        for low, shift in rounds:
            high = [lane + shift for lane in low]
            parts = [
                builder.add(_pick(builder, a, b, low), _pick(builder, a, b, high))
                for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        return parts[0]

    return _SUMS(types.UniTuple(_SUMS, 8)), emit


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
