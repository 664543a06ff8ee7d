"""The mathematics behind the parameters, as pure functions and small values."""

from sklearn_lsh.theory._banding import choose_K_L, n_tables, s_curve
from sklearn_lsh.theory._cascade import Cascade
from sklearn_lsh.theory._differences import check_pgf
from sklearn_lsh.theory._divergences import (
    bucket_collision_probability,
    gjs_bounds,
    transfer_sensitivity,
)
from sklearn_lsh.theory._exponent import asymptotic_K_L, lsh_exponent
from sklearn_lsh.theory._krein import krein_error_bound
from sklearn_lsh.theory._pgf import PGF
from sklearn_lsh.theory._sparsehash import (
    sparsehash_agreement,
    sparsehash_gamma,
    sparsehash_min_hashes,
    sparsehash_table_ratio,
)
from sklearn_lsh.theory._transforms import DerivedMetric

__all__ = [
    "PGF",
    "Cascade",
    "DerivedMetric",
    "asymptotic_K_L",
    "bucket_collision_probability",
    "check_pgf",
    "choose_K_L",
    "gjs_bounds",
    "krein_error_bound",
    "lsh_exponent",
    "n_tables",
    "s_curve",
    "sparsehash_agreement",
    "sparsehash_gamma",
    "sparsehash_min_hashes",
    "sparsehash_table_ratio",
    "transfer_sensitivity",
]
