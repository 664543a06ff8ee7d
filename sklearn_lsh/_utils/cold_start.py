"""A small first job does not wait for the compiler.

Some kernels take seconds to compile, in which time plainer code does a small job many times over,
with the same result. So that stands in for a kernel that is not compiled yet, until the process has
spent about as long on stand-ins as compiling would take.
"""

from collections.abc import Iterable
from typing import Any

from sklearn_lsh._utils.jit import is_compiled

_steps_left = 1e9


def may_stand_in(kernels: Iterable[Any], steps: float) -> bool:
    """Tell whether to spend some steps in place of compiling the kernels, and charge them."""
    global _steps_left
    if _steps_left <= 0 or all(map(is_compiled, kernels)):
        return False
    _steps_left -= steps
    return _steps_left > 0


def always_compile() -> None:
    """Let nothing stand in for a kernel, for the rest of this process."""
    global _steps_left
    _steps_left = 0
