"""MinHash, for Jaccard similarity."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.validation import SETS
from sklearn_lsh.hashers._base import DistanceHasher
from sklearn_lsh.hashers._minima import independent_costs, independent_minima
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._sets import JACCARD, Jaccard


class MinHashTransformer(DistanceHasher):
    """Hash sets so that two codes agree with probability equal to their Jaccard similarity.

    A row is the set of its non-zero columns.

    Parameters
    ----------
    n_hashes : int, default=128
        The number of codes for each row. An estimated distance has a standard error of at
        most ``0.5 / sqrt(n_hashes)``.
    n_bits : int, default=None
        Keep this many well-mixed bits of each code. None keeps whole codes.
    encode : {"ordinal", "packed", "onehot"}, default="ordinal"
        Integer codes, their bits in bytes for storage, or sparse indicators for a linear
        model. The last two need ``n_bits``.
    random_state : int, RandomState or Generator, default=None
        Chooses the hash functions. An integer gives the same codes in every release.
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

    Examples
    --------
    >>> from sklearn_lsh import MinHashTransformer
    >>> X = [[1, 1, 1, 0], [0, 1, 1, 1]]
    >>> hasher = MinHashTransformer(4096, random_state=0).fit(X)
    >>> hasher.estimate_distance(hasher.transform(X)).round(1)
    array([[0. , 0.5],
           [0.5, 0. ]])
    """

    _domain = SETS
    _family: Any = JACCARD

    def _hash(self, rows: Rows) -> np.ndarray:
        return independent_minima(rows.to_sparse(), self._seed, int(self.n_hashes))

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        return 1 - all_distances(Jaccard(), left, right)

    def _costs(self, n_hashes: int) -> tuple[float, float]:
        return independent_costs(n_hashes)
