"""Vector instructions for floats: conversions, fused products and shuffles."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sklearn_lsh._utils.simd import _INT32, _Vector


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
