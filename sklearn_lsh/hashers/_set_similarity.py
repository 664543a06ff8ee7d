"""Rational and root similarities of sets."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.validation import SETS
from sklearn_lsh.hashers._exponential_clocks import race_codes, race_costs
from sklearn_lsh.hashers.compose._pgf_sampling import Amplifier
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._sets import Rational
from sklearn_lsh.theory._pgf import PGF
from sklearn_lsh.theory._rational import SetSimilarity

_IDENTITY = PGF.geometric(1.0)


class SetSimilarityLSH(Amplifier):
    """Hash sets so that two codes agree with probability equal to a similarity of your choice.

    A row is the set of its non-zero columns. Two rows have ``both`` columns in common, ``neither``
    that both lack, and ``differ`` that one has. Their rational similarity is::

        S = (x both + y neither + z differ) / (x both + y neither + z' differ)

    or 1 where that is 0 / 0, and their root similarity is ``1 - (1 - S)**alpha``. It can be hashed
    if ``z' >= z``, ``z' >= max(x, y) * (alpha + 1) / 2`` and ``max(x, y, z) > 0``. The cost
    follows a row's non-zeros, whatever the number of columns.

    Parameters
    ----------
    n_hashes : int, default=128
        The number of codes for each row.
    similarity : str or (x, y, z, z'), default="jaccard"
        ``"jaccard"`` is (1, 0, 0, 1), ``"hamming"`` (1, 1, 0, 1), ``"anderberg"`` or
        ``"sokalsneath"`` (1, 0, 0, 2), and ``"rogerstanimoto"`` (1, 1, 0, 2).
    alpha : float, default=1.0
        The exponent of the distance, in (0, 1].
    tol : float, default=0.01
        For ``alpha < 1``, the most by which a collision probability may exceed the similarity.
        The cost grows like ``tol**(1 - 1 / alpha)``, within the limits of :class:`AmplifiedLSH`.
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
    function_ : PGF
        What is applied, after any cut, to base hashes of the similarity (x, y, 0, max(x, y)).
    degrees_ : ndarray of shape (n_hashes,)
        The base hashes in each code; -1 marks a hash of the whole row.
    n_base_hashes_ : int
        The base hashes that each row costs.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    MinHashTransformer : Jaccard similarity alone, at less cost.

    References
    ----------
    Chierichetti and Kumar, "LSH-Preserving Functions and Their Applications".

    Examples
    --------
    >>> from sklearn_lsh import SetSimilarityLSH
    >>> X = [[1, 1, 0, 0], [1, 0, 0, 0]]
    >>> SetSimilarityLSH(similarity="rogerstanimoto").fit(X).collision_probability(X)
    array([[1. , 0.6],
           [0.6, 1. ]])
    """

    _domain = SETS

    def __init__(
        self,
        n_hashes: int = 128,
        *,
        similarity: Any = "jaccard",
        alpha: float = 1.0,
        tol: float = 0.01,
        n_bits: int | None = None,
        encode: str = "ordinal",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        shared = {"random_state": random_state, "n_jobs": n_jobs, "verbose": verbose}
        super().__init__(n_hashes, n_bits=n_bits, encode=encode, **shared)
        self.similarity = similarity
        self.alpha = alpha
        self.tol = tol

    @property
    def _family(self) -> Any:  # type: ignore[override]
        return SetSimilarity.of(self.similarity, self.alpha).base_weights

    def _function(self) -> PGF:
        chosen = SetSimilarity.of(self.similarity, self.alpha)
        if chosen.is_hashable:
            return chosen.amplifier()
        condition = "z' >= max(x, y, z) > 0"
        if self.alpha != 1:
            condition = "z' >= max(x, y) * (alpha + 1) / 2 and max(x, y, z) > 0"
        x, y, z, z_prime, _ = chosen
        is_dice = y == z == 0 and x == 2 * z_prime
        search = 'metric="dice"' if is_dice else 'metric="rational", metric_params=...'
        raise ValueError(
            f"similarity={self.similarity!r} with alpha={self.alpha:g} is not hashable: "
            f"(x, y, z, z') must have {condition}. It can still be searched, with "
            f"LSHNeighbors({search})."
        )

    def _hash_into(self, rows: Rows, queries: bool, out: np.ndarray) -> None:
        if self.function_ == _IDENTITY and self.n_hashes == self.n_base_hashes_:
            out[:] = self._base_codes(rows, queries)
        else:
            super()._hash_into(rows, queries, out)

    def _base_codes(self, rows: Rows, queries: bool) -> np.ndarray:
        return race_codes(rows.to_sparse(), self._family, self._seed, self.n_base_hashes_)

    def _base_agreement(self, left: Rows, right: Rows) -> np.ndarray:
        return 1 - all_distances(Rational((*self._family, 0, 1)), left, right)

    def _least_agreement(self, queries: Rows, reach: float) -> Any:
        return self.function_(1 - reach)

    def _base_costs(self, n_hashes: Any) -> tuple[Any, Any]:
        return race_costs(self._family, n_hashes)
