"""A small first job does not wait for the compiler.

Some exact searches take seconds to compile, in which time brute force answers a small job many
times over, with the same answers. So brute force stands in for one that is not compiled yet, until
the process has spent as long on that as compiling would take.
"""

from sklearn_lsh._utils.jit import is_compiled
from sklearn_lsh.index._costs import pair_steps
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.metrics._base import Metric, Points

_MOST_ROWS = 5000
#: Each call is charged this much at least, so a server that answers single queries compiles soon.
_LEAST_CHARGE = 1e7
_steps_left = 1e9


def spares_compiler(kind: type[ExactMethod], metric: Metric, points: Points, n: int = 0) -> bool:
    """Tell whether brute force should answer ``n`` queries in a method's place, and charge them."""
    global _steps_left
    if _steps_left <= 0 or len(points) > _MOST_ROWS or all(map(is_compiled, kind.large_kernels)):
        return False
    _steps_left -= n and max(n * len(points) * pair_steps(metric, points), _LEAST_CHARGE)
    return _steps_left > 0
