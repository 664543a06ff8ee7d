"""The mathematics behind the parameters, as pure functions and small values."""

from sklearn_lsh.theory._banding import choose_K_L, n_tables, s_curve
from sklearn_lsh.theory._divergences import (
    bucket_collision_probability,
    gjs_bounds,
    transfer_sensitivity,
)

__all__ = [
    "bucket_collision_probability",
    "choose_K_L",
    "gjs_bounds",
    "n_tables",
    "s_curve",
    "transfer_sensitivity",
]
