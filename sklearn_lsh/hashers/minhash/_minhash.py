"""MinHash, for Jaccard and weighted Jaccard similarity."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import clone

from sklearn_lsh._utils.parameters import check_flag, check_option
from sklearn_lsh._utils.rows import Rows, SparseRows
from sklearn_lsh._utils.validation import Domain
from sklearn_lsh.hashers._base import DistanceHasher, InPlaceHasher
from sklearn_lsh.hashers.minhash._classic import independent_costs, write_independent
from sklearn_lsh.hashers.minhash._dart_minhash import weighted_costs, write_weighted
from sklearn_lsh.hashers.minhash._one_permutation import (
    one_permutation_costs,
    write_one_permutation,
)
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._sets import Jaccard
from sklearn_lsh.metrics._weighted import WeightedJaccard


class _Form(NamedTuple):
    """One way to compute MinHash, and the metric that its codes follow."""

    metric: Metric
    write: Callable[[SparseRows, int, np.ndarray], None]
    costs: Callable[[Any], tuple[Any, Any]]


_WEIGHTED = _Form(WeightedJaccard(), write_weighted, weighted_costs)
_UNWEIGHTED = {
    "independent": _Form(Jaccard(), write_independent, independent_costs),
    "one_permutation": _Form(Jaccard(), write_one_permutation, one_permutation_costs),
}


class MinHashTransformer(InPlaceHasher, DistanceHasher):
    """Hash sets so that two codes agree with probability equal to their Jaccard similarity.

    A row is the set of its non-zero columns, and a code is their least hash under a random
    function. ``n_bits`` gives b-bit MinHash, and ``weighted`` makes the values count too.

    Parameters
    ----------
    n_hashes : int, default=128
        The number of codes for each row. An estimated distance has a standard error of at
        most ``0.5 / sqrt(n_hashes)``.
    weighted : bool, default=False
        Follow the weighted Jaccard similarity ``sum(min(x, y)) / sum(max(x, y))`` of
        non-negative values, such as counts or TF-IDF weights. They may have any scale, and
        the number of columns costs nothing.
    algorithm : {"independent", "one_permutation"}, default="independent"
        How sets are hashed; weighted codes are always independent.

        - ``"independent"`` hashes every element ``n_hashes`` times. It is the faster for sets
          of up to a few hundred elements. Its hashes have 31 bits, which adds up to
          ``size / 2**32`` to a similarity: 0.001 for a genome.
        - ``"one_permutation"`` spreads the elements over ``n_hashes`` bins, at a cost of about
          ``size + n_hashes * log(n_hashes)``. Choose it for larger sets. It is unbiased at
          every size and a little more accurate, but a row's codes depend on each other, and
          all change with ``n_hashes``.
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

    See Also
    --------
    SparseHashTransformer : One-bit sketches of sets of about one size.

    References
    ----------
    Broder, "On the Resemblance and Containment of Documents".

    Li and König, "b-Bit Minwise Hashing".

    Dahlgaard, Knudsen and Thorup, "Fast Similarity Sketching", for ``"one_permutation"``.

    Christiani, "DartMinHash: Fast Sketching for Weighted Sets", for ``weighted``.

    Examples
    --------
    >>> from sklearn_lsh import MinHashTransformer
    >>> X = [[1, 1, 1, 0], [0, 1, 1, 1]]
    >>> hasher = MinHashTransformer(4096, random_state=0).fit(X)
    >>> hasher.estimate_distance(hasher.transform(X)).round(1)
    array([[0. , 0.5],
           [0.5, 0. ]])

    With weights, these rows have 2 in common out of 6:

    >>> X = [[3, 0, 1], [1, 2, 1]]
    >>> MinHashTransformer(weighted=True).fit(X).collision_probability(X).round(2)
    array([[1.  , 0.33],
           [0.33, 1.  ]])
    """

    def __init__(
        self,
        n_hashes: int = 128,
        *,
        weighted: bool = False,
        algorithm: str = "independent",
        n_bits: int | None = None,
        encode: str = "ordinal",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        shared = {"random_state": random_state, "n_jobs": n_jobs, "verbose": verbose}
        super().__init__(n_hashes, n_bits=n_bits, encode=encode, **shared)
        self.weighted = weighted
        self.algorithm = algorithm

    @property
    def _form(self) -> _Form:
        """The form that the parameters name. Tags read it before ``fit`` has checked them."""
        if self.weighted:
            return _WEIGHTED
        return _UNWEIGHTED.get(str(self.algorithm), _UNWEIGHTED["independent"])

    @property
    def _domain(self) -> Domain:  # type: ignore[override]
        return self._form.metric.domain

    @property
    def _family(self) -> Hashable:  # type: ignore[override]
        return self._form.metric.family

    def _check_own_parameters(self) -> None:
        check_option("algorithm", self.algorithm, _UNWEIGHTED)
        if check_flag("weighted", self.weighted) and self.algorithm != "independent":
            raise ValueError(
                f"algorithm={self.algorithm!r} is for unweighted sets. With weighted=True leave "
                "it at 'independent', whose cost already grows slowly with n_hashes."
            )

    @property
    def _is_dependent(self) -> bool:
        return self.algorithm == "one_permutation"

    def _independent(self) -> Self:
        return clone(self).set_params(algorithm="independent")

    def _hash_into(self, rows: Rows, queries: bool, out: np.ndarray) -> None:
        self._form.write(rows.to_sparse(), self._seed, out)

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        return 1 - all_distances(self._form.metric, left, right)

    def _costs(self, n_hashes: Any) -> tuple[Any, Any]:
        return self._form.costs(n_hashes)
