"""Brute force stands in for an exact search that is not compiled yet, if the job is small."""

from sklearn_lsh._utils.cold_start import may_stand_in
from sklearn_lsh.index._costs import pair_steps
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.metrics._base import Metric, Points

_MOST_ROWS = 5000
#: Each call is charged this much at least, so a server that answers single queries compiles soon.
_LEAST_CHARGE = 1e7


def spares_compiler(kind: type[ExactMethod], metric: Metric, points: Points, n: int = 0) -> bool:
    """Tell whether brute force should answer ``n`` queries in a method's place, and charge them."""
    if len(points) > _MOST_ROWS or not may_stand_in(kind.large_kernels, 0):
        return False
    steps = n and max(n * len(points) * pair_steps(metric, points), _LEAST_CHARGE)
    return may_stand_in(kind.large_kernels, steps)
