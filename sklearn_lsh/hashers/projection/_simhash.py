"""SimHash (Charikar): the signs of random projections, for cosine distance."""

import math
from typing import Any

import numpy as np

from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.validation import VECTORS
from sklearn_lsh.hashers.projection._centered_simhash import ProjectionHasher
from sklearn_lsh.hashers.projection._gaussian import project
from sklearn_lsh.metrics._embedding import COSINE, embed
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._vectors import Cosine


class CosineLSH(ProjectionHasher):
    """Hash vectors to bits that agree with probability ``1 - angle / π``.

    This is SimHash: a bit is the row's side of a random hyperplane. Sparse rows stay sparse.

    Parameters
    ----------
    n_hashes : int, default=128
        The number of bits for each row.
    algorithm : {"classic", "centered_simhash"}, default="classic"
        ``"centered_simhash"`` gives one bit for each hash: the row's side of a random hyperplane
        near the centre of the fitted rows. It is the faster one to search with, and what
        :class:`LSHNeighbors` scans by default. Its codes depend on the fitted rows and on
        whether those were sparse, and it has no ``estimate_distance``.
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
    centre_ : ndarray of shape (n_features,) or None
        With ``"centered_simhash"``, the mean of a sample of the fitted unit vectors. None after a
        fit to sparse rows, which are not centred.
    lift_ : float
        With ``"centered_simhash"``, the usual distance of a hyperplane from that centre.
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

    def __init__(
        self,
        n_hashes: int = 128,
        *,
        algorithm: str = "classic",
        n_bits: int | None = None,
        encode: str = "ordinal",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        shared = {"random_state": random_state, "n_jobs": n_jobs, "verbose": verbose}
        super().__init__(n_hashes, n_bits=n_bits, encode=encode, **shared)
        self.algorithm = algorithm

    def _classic_hash(self, rows: Rows) -> np.ndarray:
        return (project(embed(rows, COSINE), self._seed, int(self.n_hashes)) > 0).view(np.uint8)

    def _classic_agreement(self, left: Rows, right: Rows) -> np.ndarray:
        return self._classic_least_agreement(Cosine().reach(all_distances(Cosine(), left, right)))

    def _classic_least_agreement(self, reach: Any) -> Any:
        return 1 - 2 / math.pi * np.arcsin(reach / 2)

    def _distance_from(self, agreement: np.ndarray) -> np.ndarray:
        return 1 + np.cos(math.pi * agreement)
