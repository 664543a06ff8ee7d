"""Exact distances, for dense and sparse rows, and a scorer of recall."""

from sklearn_lsh.metrics._f_divergence import FDivergence
from sklearn_lsh.metrics._pairwise import pairwise_distances
from sklearn_lsh.metrics._recall import make_recall_scorer

__all__ = ["FDivergence", "make_recall_scorer", "pairwise_distances"]
