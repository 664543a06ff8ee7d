"""How functions are compiled.

Compiled code cannot allocate: callers pass in the output and any scratch arrays. In return it
counts no references, which would cost two atomic operations for each array in each call or slice.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numba

_COMMON: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INLINED: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True}


def _compile(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    dispatcher = numba.njit(nogil=True, **_COMMON, **options)(function)
    with contextlib.suppress(ImportError):  # Without numba's private API, each process compiles.
        from sklearn_lsh._utils.kernel_cache import KernelCache

        dispatcher._cache = KernelCache(function)
    return dispatcher


def is_compiled(function: Any) -> bool:
    """Tell whether a kernel is in memory or in the cache, for arguments of any type."""
    return bool(function.overloads or getattr(function._cache, "is_filled", False))


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls. It releases the GIL and checks no bounds."""
    return _compile(function)


def float_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel whose sums may be taken in any order, which vectorises them."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call. Its arithmetic is never reordered."""
    return numba.njit(**_COMMON, **_INLINED, fastmath=False)(function)


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like :func:`inline`, but a product and a sum may share one instruction and one rounding."""
    return numba.njit(**_COMMON, **_INLINED, fastmath={"contract"})(function)


def template(function: Callable[..., Any]) -> Callable[..., Any]:
    """Paste a function into its kernels. It can take functions, and they can still be cached."""
    return numba.njit(**_COMMON, inline="always")(function)
