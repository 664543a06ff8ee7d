"""p-stable hashing (Datar, Immorlica, Indyk and Mirrokni): projections cut into buckets."""

import functools
import math
from typing import Any

import numpy as np

from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import choose_rows, constants
from sklearn_lsh._utils.parameters import check_real, is_auto
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.validation import VECTORS
from sklearn_lsh.hashers.projection._centered_simhash import ProjectionHasher
from sklearn_lsh.hashers.projection._gaussian import project
from sklearn_lsh.metrics._embedding import EUCLIDEAN, embed
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._vectors import Euclidean
from sklearn_lsh.theory._divergences import bucket_collision_probability

_LAST_BUCKET = 2.0**51
#: The automatic width, in distances from a row to the nearest of a sample of others.
_WIDTH = 3.0


@kernel
def _number_buckets(
    projections: np.ndarray, offsets: np.ndarray, width: float, out: np.ndarray
) -> None:
    """Write ``ceil(projection / width + offset)``, with 0, -1, 1, -2, ... as 0, 1, 2, 3, ..."""
    for row in range(len(out)):
        for j in range(len(offsets)):
            position = projections[row, j] / width + offsets[j]
            bucket = np.int64(np.ceil(position if abs(position) < _LAST_BUCKET else _LAST_BUCKET))
            out[row, j] = (bucket << 1) ^ (bucket >> 63)


@functools.cache
def _law() -> tuple[np.ndarray, np.ndarray]:
    """Give rising chances of agreement, and the logarithm of their distance in widths."""
    logs = np.linspace(20, -20, 16_001)
    return bucket_collision_probability(np.exp(logs), 1.0), logs


class BucketHasher(ProjectionHasher):
    """A hasher whose classic hash is the bucket of a random projection."""

    def __init__(
        self,
        n_hashes: int = 128,
        *,
        algorithm: str = "classic",
        bucket_width: float | str = "auto",
        n_bits: int | None = None,
        encode: str = "ordinal",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        shared = {"random_state": random_state, "n_jobs": n_jobs, "verbose": verbose}
        super().__init__(n_hashes, n_bits=n_bits, encode=encode, **shared)
        self.algorithm = algorithm
        self.bucket_width = bucket_width

    def _check_own_parameters(self) -> None:
        super()._check_own_parameters()
        if not is_auto("bucket_width", self.bucket_width):
            check_real("bucket_width", self.bucket_width, 0, math.inf, "()")

    def _classic_learn(self, rows: Rows) -> None:
        if not isinstance(self.bucket_width, str):
            self.bucket_width_ = float(self.bucket_width)
            return
        few, many = (choose_rows(0, f"width {n}", len(rows), n) for n in (32, 512))
        points = embed(rows[few], self._family), embed(rows[many], self._family)
        distances = all_distances(Euclidean(), *points)
        distinct = np.where(distances > 1e-9 * np.median(distances), distances, np.inf)
        nearest = distinct.min(axis=1)
        nearest = nearest[np.isfinite(nearest)]
        width = min(_WIDTH * float(np.median(nearest)), 1e300) if len(nearest) else 1.0
        # Three digits are the same for dense and sparse rows, whose sums round differently.
        self.bucket_width_ = float(f"{width:.3g}")

    def _check_loaded(self) -> None:
        super()._check_loaded()
        if not hasattr(self, "lift_"):
            check_real("bucket_width_", self.bucket_width_, 0, math.inf, "()")

    def _classic_hash(self, rows: Rows) -> np.ndarray:
        n_hashes = int(self.n_hashes)
        projections = project(embed(rows, self._family), self._seed, n_hashes)
        offsets = constants(self._seed, "offsets", n_hashes) * 2.0**-64 - 1
        out = np.empty(projections.shape, dtype=np.int64)
        _number_buckets(projections, offsets, self.bucket_width_, out)
        return out

    def _classic_least_agreement(self, reach: Any) -> Any:
        return bucket_collision_probability(reach, self.bucket_width_)

    def _distance_from(self, agreement: np.ndarray) -> np.ndarray:
        # No agreement at all is read as half a code, which keeps the estimate finite.
        logs = np.interp(np.maximum(agreement, 0.5 / self.n_hashes), *_law())
        return np.where(agreement >= 1, 0.0, self.bucket_width_ * np.exp(logs))


class EuclideanLSH(BucketHasher):
    """Hash vectors so that two codes agree more often the nearer the vectors are.

    This is p-stable hashing: a code names the bucket of a random projection. Codes agree with
    :func:`~sklearn_lsh.theory.bucket_collision_probability`. Sparse rows stay sparse.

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
        The width of a bucket, in the units of the rows. Wider buckets give more collisions.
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
        With ``"centered_simhash"``, the mean of a sample of the fitted rows. None after a
        fit to sparse rows, which are not centred.
    lift_ : float
        With ``"centered_simhash"``, the usual distance of a hyperplane from that centre.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    CosineLSH : For the angle between vectors.

    References
    ----------
    Datar, Immorlica, Indyk and Mirrokni, "Locality-Sensitive Hashing Scheme Based on p-Stable
    Distributions".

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

    def _classic_agreement(self, left: Rows, right: Rows) -> np.ndarray:
        distances = all_distances(Euclidean(), left, right)
        return bucket_collision_probability(distances, self.bucket_width_)
