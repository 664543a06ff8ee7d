"""p-stable hashing of square roots, for the Hellinger distance and the f-divergences."""

import math
from typing import Any

import numpy as np

from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.validation import COUNTS
from sklearn_lsh.hashers.minhash._classic import EMPTY
from sklearn_lsh.hashers.projection._p_stable import BucketHasher
from sklearn_lsh.metrics._divergences import Hellinger
from sklearn_lsh.metrics._embedding import HELLINGER, is_empty
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.theory._divergences import bucket_collision_probability

_ROOT_TWO = math.sqrt(2)


class HellingerLSH(BucketHasher):
    """Hash distributions so that two codes agree more often the less the rows diverge.

    Each row is scaled to sum 1, and a code names the bucket of a random projection of its
    square roots. That serves the Hellinger distance, which ``estimate_distance`` gives, and
    every divergence that it bounds: Jensen-Shannon, triangular and :class:`FDivergence`. Sparse
    rows stay sparse. An empty row shares a bucket with empty rows alone.

    Parameters
    ----------
    n_hashes : int, default=128
        The number of codes for each row.
    algorithm : {"classic", "centered_simhash"}, default="classic"
        ``"centered_simhash"`` gives one bit for each hash: the row's side of a random hyperplane
        near the centre of the fitted rows. It is the faster one to search with, and what
        :class:`LSHNeighbors` scans by default. Its codes depend on the fitted rows and on
        whether those were sparse, and it has no ``estimate_distance``.
    bucket_width : float or "auto", default="auto"
        The width of a bucket, on the scale of ``‖√P - √Q‖``. Wider buckets give more collisions.
        ``"auto"`` takes three times the usual distance from a row to the nearest of 512 others,
        at which those two agree in about three codes of four. Only ``"classic"`` has buckets.
    n_bits : int, default=None
        Keep this many well-mixed bits of each code. None keeps whole codes.
    encode : {"ordinal", "packed", "onehot"}, default="ordinal"
        Integer codes, their bits in bytes for storage, or sparse indicators for a linear
        model. With ``"classic"``, the last two need ``n_bits``.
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
        With ``"classic"``, the width in use.
    centre_ : ndarray of shape (n_features,) or None
        With ``"centered_simhash"``, the mean of a sample of the fitted rows' roots. None after a
        fit to sparse rows, which are not centred.
    lift_ : float
        With ``"centered_simhash"``, the usual distance of a hyperplane from that centre.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    EuclideanLSH : The same hash, of the rows as they are.

    References
    ----------
    Chen, Esfandiari, Fu and Mirrokni, "Locality-Sensitive Hashing for f-Divergences and Kreĭn
    Kernels: Mutual Information Loss and Beyond".

    Examples
    --------
    >>> from sklearn_lsh import HellingerLSH
    >>> counts = [[3, 0, 1], [6, 0, 2], [0, 2, 2]]
    >>> hasher = HellingerLSH(4096, bucket_width=2, random_state=0).fit(counts)
    >>> hasher.estimate_distance(hasher.transform(counts))[0].round(1)
    array([0. , 0. , 0.8])
    """

    _domain = COUNTS
    _family = HELLINGER

    def _classic_hash(self, rows: Rows) -> np.ndarray:
        codes = super()._classic_hash(rows)
        codes[is_empty(rows)] = EMPTY
        return codes

    def _classic_agreement(self, left: Rows, right: Rows) -> np.ndarray:
        distances = _ROOT_TWO * all_distances(Hellinger(), left, right)
        chances = bucket_collision_probability(distances, self.bucket_width_)
        return chances * (is_empty(left)[:, None] == is_empty(right))

    def _classic_least_agreement(self, reach: Any) -> Any:
        return np.where(reach < _ROOT_TWO, super()._classic_least_agreement(reach), 0.0)

    def _distance_from(self, agreement: np.ndarray) -> np.ndarray:
        distances = np.minimum(super()._distance_from(agreement) / _ROOT_TWO, 1.0)
        return np.where(agreement > 0, distances, 1.0)
