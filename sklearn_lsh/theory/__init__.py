"""The mathematics behind the parameters, as pure functions and small values."""

from sklearn_lsh.theory._banding import choose_K_L, n_tables, s_curve

__all__ = ["choose_K_L", "n_tables", "s_curve"]
