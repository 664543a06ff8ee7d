"""The AND of several hash families: the product of their similarities."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sklearn_lsh.hashers.compose._composite import Composite
from sklearn_lsh.hashers.compose._multiply_shift import join_part


class ProductLSH(Composite):
    """Hash rows so that codes agree with the product of several hashers' probabilities.

    Each code joins one code of every part, so rows collide only if they are alike in all parts.

    Parameters
    ----------
    hashers : list of (str, estimator, columns)
        The name, hasher and columns of each part, as in
        :class:`~sklearn.compose.ColumnTransformer`. Columns are positions, names, a mask or a
        slice, and parts may share them. A hasher is taken as :class:`AmplifiedLSH` takes its base,
        and its parameters are reached as ``name__parameter``.
    n_hashes : int, default=128
        The number of codes for each row, and so for each part.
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
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    MixtureLSH : A part that disagrees costs only its share.

    References
    ----------
    Chierichetti and Kumar, "LSH-Preserving Functions and Their Applications".

    Examples
    --------
    >>> from sklearn_lsh import HammingLSH, MinHashTransformer, ProductLSH
    >>> X = [[1, 1, 0, 7, 3], [1, 0, 0, 7, 4]]
    >>> parts = [("tags", MinHashTransformer(), slice(0, 3)), ("fields", HammingLSH(), [3, 4])]
    >>> ProductLSH(parts).fit(X).collision_probability(X)
    array([[1.  , 0.25],
           [0.25, 1.  ]])
    """

    def __init__(
        self,
        hashers: Any,
        *,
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

    def _uses(self, part: int) -> np.ndarray:
        return np.ones(self.n_hashes, dtype=bool)

    def _add(self, out: np.ndarray, codes: np.ndarray, part: int) -> None:
        join_part(out, codes, self._seed, part)

    def _combine(self, chances: Iterator[Any]) -> Any:
        return math.prod(chances)
