"""Buckets of projections, for Euclidean distance."""

import numpy as np

from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.validation import VECTORS
from sklearn_lsh.hashers._buckets import BucketHasher
from sklearn_lsh.metrics._embedding import EUCLIDEAN
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._vectors import Euclidean
from sklearn_lsh.theory._divergences import bucket_collision_probability


class EuclideanLSH(BucketHasher):
    """Hash vectors so that two codes agree more often the nearer the vectors are.

    A code names the bucket of a projection on a random direction. The chance of agreement is
    :func:`~sklearn_lsh.theory.bucket_collision_probability`. Sparse rows stay sparse.

    Parameters
    ----------
    n_hashes : int, default=128
        The number of codes for each row.
    bucket_width : float or "auto", default="auto"
        The width of a bucket, in the units of the rows. Wider buckets give more collisions.
        ``"auto"`` takes three times the usual distance from a row to the nearest of 512 others,
        at which those two agree in about three codes of four.
    n_bits : int, default=None
        Keep this many well-mixed bits of each code. None keeps whole codes.
    encode : {"ordinal", "packed", "onehot"}, default="ordinal"
        Integer codes, their bits in bytes for storage, or sparse indicators for a linear
        model. The last two need ``n_bits``.
    random_state : int, RandomState or Generator, default=None
        Chooses the hash functions. An integer gives the same codes in every release, except
        where a projection is within rounding of an edge: under one code in a million.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    bucket_width_ : float
        The width in use.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    Examples
    --------
    >>> from sklearn_lsh import EuclideanLSH
    >>> X = [[0, 0], [3, 4]]
    >>> EuclideanLSH(bucket_width=20, random_state=0).fit(X).collision_probability(X).round(2)
    array([[1. , 0.8],
           [0.8, 1. ]])
    """

    _domain = VECTORS
    _family = EUCLIDEAN

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        distances = all_distances(Euclidean(), left, right)
        return bucket_collision_probability(distances, self.bucket_width_)
