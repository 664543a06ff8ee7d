"""The micro-kernel: products of a few 8-bit queries with a bundle of 4-bit rows, in registers.

``values[bundle, i, 4 * lane + j]`` holds two coordinates of the bundle's row ``lane``: number
``4 i + j`` in its low half, and the one half a row later in its high half. So each 32-bit lane
meets four broadcast bytes of a query, which is one instruction of VNNI and two of AVX2. The sums
are exact, and so the same on every processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.simd import _INT32, _INT64, _address, _Vector
from sklearn_lsh._utils.simd_products import add_quads, has_feature, has_vnni, pair_products

#: The rows that are interleaved, and the queries that meet them at once.
BUNDLE, GROUP = 16, 4
#: The largest size of a query's value. With it, AVX2's 16-bit sums hold ``_STRETCH`` lines.
QUERY_TOP, _STRETCH = 31, 16
_LINE, _SUMS = _Vector(types.uint8, 4 * BUNDLE), _Vector(types.int32, BUNDLE)


def _filled(kind: Any, value: int) -> Any:
    return ir.Constant(kind, [value] * kind.count)


@intrinsic(prefer_literal=True)
def _stretch_products(
    typer: Any, values: Any, at: Any, n_lines: Any, queries: Any, column: Any, n_queries: Any
) -> Any:
    """Sum over some lines of a bundle, from a flat place on, for the queries from a flat column."""
    n = n_queries.literal_value

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line, ints = context.get_value_type(_LINE), context.get_value_type(_SUMS)
        shorts = ir.VectorType(ir.IntType(16), 2 * BUNDLE)
        shape = context.make_array(queries)(context, builder, args[3]).shape
        width = builder.extract_value(shape, 1)
        is_narrow = has_feature(context, "avx2") and not has_vnni(context)
        # VNNI has registers to spare, so the high halves stay in place and get sums of their own.
        zero = _filled(shorts if is_narrow else ints, 0)
        sums = [[cgutils.alloca_once_value(builder, zero) for _ in range(n)] for _ in range(2)]

        def read(kind: Any, array: Any, start: Any, vector: _Vector) -> Any:
            return builder.load(_address(context, builder, kind, (array, start), vector), align=1)

        with cgutils.for_range(builder, args[2]) as loop:
            start = builder.add(args[1], builder.mul(loop.index, _INT64(_LINE.lanes)))
            both = read(values, args[0], start, _LINE)
            high = builder.and_(both, _filled(line, -16))
            if is_narrow:
                high = builder.lshr(both, _filled(line, 4))
            start = builder.add(args[4], builder.mul(loop.index, _INT64(4)))
            for half, levels in enumerate((builder.and_(both, _filled(line, 15)), high)):
                for query in range(n):
                    offset = builder.lshr(builder.mul(width, _INT64(2 * query + half)), _INT64(1))
                    four = read(
                        queries, args[3], builder.add(start, offset), _Vector(types.int8, 4)
                    )
                    first = builder.insert_element(
                        _filled(ints, 0), builder.bitcast(four, _INT32), _INT32(0)
                    )
                    spread = builder.shuffle_vector(first, first, _filled(ints, 0))
                    sides = levels, builder.bitcast(spread, line)
                    own = sums[0 if is_narrow else half][query]
                    if is_narrow:
                        added = builder.add(
                            builder.load(own), pair_products(context, builder, *sides)
                        )
                    else:
                        added = add_quads(context, builder, builder.load(own), *sides)
                    builder.store(added, own)
        totals = [
            pair_products(context, builder, builder.load(low), _filled(shorts, 1))
            if is_narrow
            else builder.add(builder.load(low), builder.ashr(builder.load(high), _filled(ints, 4)))
            for low, high in zip(*sums, strict=True)
        ]
        return context.make_tuple(builder, signature.return_type, totals)

    given = values, types.int64, types.int64, queries, types.int64, n_queries
    return types.UniTuple(_SUMS, n)(*given), emit


@kernel
def products(values: np.ndarray, queries: np.ndarray, n_queries: int, out: np.ndarray) -> None:
    """Fill ``out[query, slot]`` for the first of ``GROUP`` queries and all the bundles."""
    n_lines, (_, width), stride = values.shape[1], queries.shape, out.shape[1]
    zero = simd.splat(0, simd.load(out, 0, BUNDLE))
    for bundle in range(len(values) if n_queries > 2 else 0):
        a = b = c = d = zero
        for line in range(0, n_lines, _STRETCH):
            at, count = (bundle * n_lines + line) * 4 * BUNDLE, min(_STRETCH, n_lines - line)
            sums = _stretch_products(values, at, count, queries, 4 * line, GROUP)
            a, b, c, d = a + sums[0], b + sums[1], c + sums[2], d + sums[3]
        simd.store(out, bundle * BUNDLE, a)
        simd.store(out, bundle * BUNDLE + stride, b)
        simd.store(out, bundle * BUNDLE + 2 * stride, c)
        simd.store(out, bundle * BUNDLE + 3 * stride, d)
    for bundle in range(len(values) if n_queries <= 2 else 0):
        for query in range(n_queries):
            a = zero
            for line in range(0, n_lines, _STRETCH):
                at, count = (bundle * n_lines + line) * 4 * BUNDLE, min(_STRETCH, n_lines - line)
                a += _stretch_products(values, at, count, queries, query * width + 4 * line, 1)[0]
            simd.store(out, bundle * BUNDLE + query * stride, a)
