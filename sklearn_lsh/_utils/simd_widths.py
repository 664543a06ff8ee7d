"""Operations on the vectors of ``simd`` that combine neighbouring lanes, and some others."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sklearn_lsh._utils.simd import _lanewise, _Vector


def _every_other(builder: Any, left: Any, right: Any, count: int) -> list[Any]:
    """Give ``count`` even lanes and as many odd ones, of two vectors end to end."""
    kind = ir.VectorType(ir.IntType(32), count)
    masks = [ir.Constant(kind, list(range(first, 2 * count, 2))) for first in (0, 1)]
    return [builder.shuffle_vector(left, right, mask) for mask in masks]


@intrinsic
def pair_products(typer: Any, left: Any, right: Any) -> Any:
    """Multiply int16 lanes and add neighbouring products, as int32: x86's ``pmaddwd``."""
    result = _Vector(types.int32, left.lanes // 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = context.get_value_type(result)
        # LLVM finds the instruction only in the plainest loops, so it is named where it exists.
        if left.lanes == 16 and "+avx2" in context.codegen().magic_tuple()[2].split(","):
            kind = ir.FunctionType(wide, [arg.type for arg in args])
            name = "llvm.x86.avx2.pmadd.wd"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)
        kind = ir.VectorType(wide.element, left.lanes)
        products = builder.mul(*(builder.sext(arg, kind) for arg in args))
        return builder.add(*_every_other(builder, products, products, result.lanes))

    return result(left, left), emit


#: The sums of neighbouring integer lanes, first of one vector and then of the other.
pair_sums = _lanewise(lambda builder, a, b: builder.add(*_every_other(builder, a, b, a.type.count)))
#: The signed maximum of each pair of integer lanes.
signed_maximum = _lanewise(
    lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b)
)
#: The quotient of each pair of float lanes.
divide = _lanewise(ir.IRBuilder.fdiv)
