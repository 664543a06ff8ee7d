"""Vector instructions for quantised codes: table look-ups, conversions and fused products."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sklearn_lsh._utils.simd import _INT32, _Vector


def _halves(builder: Any, table: Any, indices: Any) -> Any:
    """Look up lane by lane, a pattern that LLVM turns into SSSE3's pshufb and NEON's tbl."""
    halves = []
    for first in (0, 16):
        half = ir.Constant(table.type, ir.Undefined)
        for lane in range(16):
            index = builder.zext(builder.extract_element(indices, _INT32(first + lane)), _INT32)
            half = builder.insert_element(half, builder.extract_element(table, index), _INT32(lane))
        halves.append(half)
    return builder.shuffle_vector(*halves, ir.Constant(ir.VectorType(_INT32, 32), [*range(32)]))


@intrinsic
def look_up(typer: Any, table: Any, indices: Any) -> Any:
    """Give ``table[indices]`` for a table of 16 bytes and 32 indices below 16."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if "+avx2" not in context.codegen().magic_tuple()[2].split(","):
            return _halves(builder, *args)
        lanes, kind = ir.Constant(ir.VectorType(_INT32, 32), [*range(16)] * 2), args[1].type
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind, kind]), "llvm.x86.avx2.pshuf.b"
        )
        return builder.call(function, [builder.shuffle_vector(args[0], args[0], lanes), args[1]])

    return indices(table, indices), emit


@intrinsic
def nibbles(typer: Any, vector: Any) -> Any:
    """Give the low and the high four bits of each byte."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask, shift = (ir.Constant(args[0].type, [value] * vector.lanes) for value in (15, 4))
        parts = builder.and_(args[0], mask), builder.lshr(args[0], shift)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(vector, 2)(vector), emit


@intrinsic
def convert(typer: Any, vector: Any, dtype: Any) -> Any:
    """Widen integer lanes, or turn them into float32."""
    result = _Vector(dtype.instance_type, vector.lanes)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        widen, kind = builder.sext if vector.dtype.signed else builder.zext, result.dtype
        if kind != types.float32:
            return widen(args[0], context.get_value_type(result))
        integers = widen(args[0], ir.VectorType(_INT32, vector.lanes))
        return builder.sitofp(integers, context.get_value_type(result))

    return result(vector, dtype), emit


@intrinsic
def multiply_add(typer: Any, left: Any, right: Any, addend: Any) -> Any:
    """Give ``left * right + addend`` for float32 lanes, in one instruction where there is one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type] * 3)
        name = f"llvm.fmuladd.v{left.lanes}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return left(left, left, left), emit


@intrinsic
def interleave(typer: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Give the first lane of each of four vectors, then the second of each, and so on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def pick(left: Any, right: Any, lanes: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes)
            return builder.shuffle_vector(left, right, mask)

        n = a.lanes
        halves = pick(args[0], args[1], [*range(2 * n)]), pick(args[2], args[3], [*range(2 * n)])
        return pick(*halves, [part * n + lane for lane in range(n) for part in range(4)])

    return _Vector(a.dtype, 4 * a.lanes)(a, a, a, a), emit
