"""SimHash (Charikar): the signs of random projections, for cosine distance."""

import math
from typing import Any

import numpy as np

from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.validation import VECTORS
from sklearn_lsh.hashers._base import DistanceHasher
from sklearn_lsh.hashers.projection._gaussian import project, projection_costs
from sklearn_lsh.metrics._embedding import COSINE, embed
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._vectors import Cosine


class CosineLSH(DistanceHasher):
    """Hash vectors to bits that agree with probability ``1 - angle / π``.

    This is SimHash: a bit is the row's side of a random hyperplane. Sparse rows stay sparse.

    Parameters
    ----------
    n_hashes : int, default=128
        The number of bits for each row.
    n_bits : int, default=None
        Has no effect, since each code is one bit.
    encode : {"ordinal", "packed", "onehot"}, default="ordinal"
        Zeros and ones, those bits in bytes for storage, or sparse indicators for a linear model.
    random_state : int, RandomState or Generator, default=None
        Chooses the hash functions. An integer gives the same codes in every release, except
        where a projection is within rounding of an edge: under one code in a million.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    EuclideanLSH : For vectors whose lengths count too.

    References
    ----------
    Charikar, "Similarity Estimation Techniques from Rounding Algorithms".

    Examples
    --------
    >>> from sklearn_lsh import CosineLSH
    >>> X = [[1, 0], [1, 1], [-1, 0]]
    >>> CosineLSH(random_state=0).fit(X).collision_probability(X)[0]
    array([1.  , 0.75, 0.  ])
    """

    _domain = VECTORS
    _family = COSINE
    _one_bit = True

    def _hash(self, rows: Rows) -> np.ndarray:
        return (project(embed(rows, COSINE), self._seed, int(self.n_hashes)) > 0).view(np.uint8)

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        return self._least_agreement(left, Cosine().reach(all_distances(Cosine(), left, right)))

    def _least_agreement(self, queries: Rows, reach: float) -> Any:
        return 1 - 2 / math.pi * np.arcsin(reach / 2)

    def _distance_from(self, agreement: np.ndarray) -> np.ndarray:
        return 1 + np.cos(math.pi * agreement)

    def _costs(self, n_hashes: int) -> tuple[float, float]:
        return projection_costs(n_hashes)
