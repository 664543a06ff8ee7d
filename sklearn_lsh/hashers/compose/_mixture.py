"""A mixture of hash families: the weighted mean of their similarities."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.state import require, stored_array
from sklearn_lsh.hashers.compose._composite import Composite
from sklearn_lsh.hashers.compose._multiply_shift import place_part
from sklearn_lsh.theory._pgf import PGF
from sklearn_lsh.theory._series import as_weights


class MixtureLSH(Composite):
    """Hash rows so that codes agree with a weighted mean of several hashers' probabilities.

    Each code comes from one part, drawn by weight, so a part that disagrees costs only its share.

    Parameters
    ----------
    hashers : list of (str, estimator, columns)
        The name, hasher and columns of each part, as in
        :class:`~sklearn.compose.ColumnTransformer`. Columns are positions, names, a mask or a
        slice, and parts may share them. A hasher is taken as :class:`AmplifiedLSH` takes its base,
        and its parameters are reached as ``name__parameter``.
    weights : array-like of shape (n_parts,), default=None
        The share of each part. They sum to 1. None gives equal shares.
    n_hashes : int, default=128
        The number of codes for each row, over all parts.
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
    hashers_ : dict
        The fitted hasher of each part, by name.
    columns_ : dict
        The positions of each part's columns, as a slice or an array.
    choices_ : ndarray of shape (n_hashes,)
        The position in ``hashers`` of the part that gives each code.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    ProductLSH : Rows must be similar in every part.

    References
    ----------
    Chierichetti and Kumar, "LSH-Preserving Functions and Their Applications".

    Examples
    --------
    >>> from sklearn_lsh import HammingLSH, MinHashTransformer, MixtureLSH
    >>> X = [[1, 1, 0, 7, 3], [1, 0, 0, 7, 3]]
    >>> parts = [("tags", MinHashTransformer(), slice(0, 3)), ("fields", HammingLSH(), [3, 4])]
    >>> MixtureLSH(parts, weights=[0.25, 0.75]).fit(X).collision_probability(X)
    array([[1.   , 0.875],
           [0.875, 1.   ]])
    """

    def __init__(
        self,
        hashers: Any,
        *,
        weights: Any = None,
        n_hashes: int = 128,
        n_bits: int | None = None,
        encode: str = "ordinal",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        shared = {"random_state": random_state, "n_jobs": n_jobs, "verbose": verbose}
        super().__init__(n_hashes, n_bits=n_bits, encode=encode, **shared)
        self.hashers = hashers
        self.weights = weights

    def _shares(self) -> np.ndarray:
        n_parts = len(self.hashers)
        if self.weights is None:
            return np.full(n_parts, 1 / n_parts)
        weights = as_weights("weights", self.weights)
        if len(weights) != n_parts or abs(weights.sum() - 1) > 1e-6:
            raise ValueError(
                f"weights must be {n_parts} number(s), one for each part, that sum to 1; got "
                f"{self.weights!r}, whose sum is {weights.sum():g}."
            )
        return weights / weights.sum()

    def _learn(self, rows: Rows) -> None:
        choice = PGF.from_coefficients(self._shares())
        self.choices_ = choice.sample(self.n_hashes, random_state=self._seed)

    def _uses(self, part: int) -> np.ndarray:
        return self.choices_ == part

    def _add(self, out: np.ndarray, codes: np.ndarray, part: int) -> None:
        place_part(out, codes, self._uses(part), self._seed, part)

    def _check_loaded(self) -> None:
        super()._check_loaded()
        choices = stored_array(self.choices_, "choices_", np.int64, None)
        require(((choices >= 0) & (choices < len(self.hashers_))).all(), "a choice is no part")

    def _combine(self, chances: Iterator[Any]) -> Any:
        terms = zip(self._shares(), chances, strict=True)
        return np.minimum(sum(share * chance for share, chance in terms), 1.0)
