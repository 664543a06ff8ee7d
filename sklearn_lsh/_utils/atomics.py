"""Spin locks, one byte each, for kernels whose threads write to shared rows."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_BYTE = ir.IntType(8)


def _pointer(context: Any, builder: Any, kind: Any, args: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, args[0]).data, [args[1]])


@intrinsic
def try_lock(typer: Any, locks: Any, index: Any) -> Any:
    """Take ``locks[index]``, and tell whether it was free."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _pointer(context, builder, locks, args)
        before = builder.atomic_rmw("xchg", pointer, _BYTE(1), "acquire")
        return builder.icmp_unsigned("==", before, _BYTE(0))

    return types.boolean(locks, types.int64), emit


@intrinsic
def unlock(typer: Any, locks: Any, index: Any) -> Any:
    """Free ``locks[index]``, and publish what was written under it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store_atomic(_BYTE(0), _pointer(context, builder, locks, args), "release", 1)
        return context.get_dummy_value()

    return types.none(locks, types.int64), emit
