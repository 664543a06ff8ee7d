"""An LSH-preserving function of another similarity: amplification by a PGF."""

from typing import Any, Self

import numpy as np

from sklearn_lsh._utils.mixing import derive_seed
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.state import require
from sklearn_lsh.hashers import _adapter
from sklearn_lsh.hashers._base import Hasher
from sklearn_lsh.hashers.compose._pgf_sampling import Amplifier
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.theory._pgf import PGF


class AmplifiedLSH(Amplifier):
    """Hash rows so that codes agree with probability ``f(S)``, where another hasher gives ``S``.

    Each code draws a degree ``i``, with ``f``'s coefficient of ``s**i`` as its probability, and
    joins ``i`` independent base hashes. If the coefficients sum to less than 1, the other codes
    hash the whole row, so equal rows always agree. ``estimate_distance`` estimates ``1 - f(S)``.

    Parameters
    ----------
    hasher : estimator
        The base, which is cloned in its independent form. Its ``n_hashes``, ``encode`` and
        ``random_state`` are set here. A transformer of your own needs the parameter ``n_hashes``,
        independent integer codes from ``transform``, and ``collision_probability``.
    function : PGF or array-like
        A :class:`~sklearn_lsh.theory.PGF`, or the coefficients of 1, ``s``, ``s**2`` and so on,
        which are at least 0 and sum to at most 1.
    n_hashes : int, default=128
        The number of codes for each row.
    tol : float, default=0.01
        The most by which a collision probability may exceed ``f(S)``. A heavy tail is cut there,
        which only the most similar pairs feel, and a light one is kept whole. ``fit`` refuses a
        cut that needs over 65,536 base hashes in one code or, on average, over 2**23 for a row,
        and names the ``tol`` that fits.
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
    hasher_ : estimator
        The fitted base.
    function_ : PGF
        The function after any cut, which ``collision_probability`` follows exactly.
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
    ProductLSH : The product of several similarities.

    References
    ----------
    Chierichetti and Kumar, "LSH-Preserving Functions and Their Applications".

    Examples
    --------
    >>> from sklearn_lsh import AmplifiedLSH, MinHashTransformer
    >>> X = [[1, 1, 1, 0], [0, 1, 1, 1]]
    >>> hasher = AmplifiedLSH(MinHashTransformer(), function=[0, 0.5, 0.5]).fit(X)
    >>> hasher.collision_probability(X)
    array([[1.   , 0.375],
           [0.375, 1.   ]])
    """

    def __init__(
        self,
        hasher: Any,
        *,
        function: Any,
        n_hashes: int = 128,
        tol: float = 0.01,
        n_bits: int | None = None,
        encode: str = "ordinal",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        shared = {"random_state": random_state, "n_jobs": n_jobs, "verbose": verbose}
        super().__init__(n_hashes, n_bits=n_bits, encode=encode, **shared)
        self.hasher = hasher
        self.function = function
        self.tol = tol

    @property
    def _domain(self) -> Any:  # type: ignore[override]
        return _adapter.as_ours(self.hasher)._domain

    @property
    def _family(self) -> Any:  # type: ignore[override]
        return _adapter.as_ours(self.hasher_)._family

    def _function(self) -> PGF:
        if isinstance(self.function, PGF):
            return self.function
        try:
            return PGF.from_coefficients(self.function)
        except ValueError as error:
            hint = " theory.check_pgf can test a callable." if callable(self.function) else ""
            raise ValueError(
                f"function must be a theory.PGF or its coefficients, and {error}{hint}"
            ) from None

    def _check_own_parameters(self) -> None:
        super()._check_own_parameters()
        _adapter.check_contract(self.hasher)

    def _suits(self, metric: Metric) -> bool:
        return _adapter.as_ours(self.hasher)._suits(metric)

    def _fit_rows(self, rows: Rows) -> Self:
        return self._fit_for(rows, None)

    def _fit_for(self, rows: Rows, metric: Metric | None) -> Self:
        super()._fit_rows(rows)
        seed, names = derive_seed(self._seed, "base"), getattr(self, "feature_names_in_", None)
        self.hasher_ = _adapter.fit_part(
            self.hasher, self.n_base_hashes_, seed, rows, names, metric
        )
        return self

    def _check_loaded(self) -> None:
        super()._check_loaded()
        require(isinstance(self.hasher_, Hasher), "hasher_ is no hasher")
        require(self.hasher_.n_features_in_ == self.n_features_in_, "hasher_ has other columns")

    def _base_codes(self, rows: Rows, queries: bool) -> np.ndarray:
        return _adapter.as_ours(self.hasher_)._codes(rows, queries)

    def _base_agreement(self, left: Rows, right: Rows) -> np.ndarray:
        return _adapter.agreement(self.hasher_, left, right)

    def _least_agreement(self, queries: Rows, reach: float) -> Any:
        return self.function_(_adapter.least_agreement(self.hasher_, queries, reach))

    def _base_costs(self, n_hashes: Any) -> tuple[Any, Any]:
        return _adapter.as_ours(self.hasher_)._costs(n_hashes)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = _adapter.refuses_negatives(self.hasher)
        return tags
