"""Exact distances, for dense and sparse rows."""

from sklearn_lsh.metrics._f_divergence import FDivergence
from sklearn_lsh.metrics._pairwise import pairwise_distances

__all__ = ["FDivergence", "pairwise_distances"]
