"""Bit sampling (Indyk and Motwani), for Hamming distance over any values."""

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import draw, mix, salt
from sklearn_lsh._utils.rows import DenseRows, Rows, count_below
from sklearn_lsh._utils.validation import SYMBOLS
from sklearn_lsh.hashers._base import DistanceHasher
from sklearn_lsh.metrics._hamming import HAMMING, Hamming
from sklearn_lsh.metrics._pairwise import all_distances


@inline
def _name(value: float) -> np.uint64:
    """Give a 53-bit code for a value; both zeros get 0."""
    return mix(np.uint64(simd.float_bits(value) if value != 0 else 0)) >> np.uint64(11)


@kernel
def _sample_dense(values: np.ndarray, seed: np.uint64, out: np.ndarray) -> None:
    for row in range(len(out)):
        for j in range(out.shape[1]):
            out[row, j] = _name(values[row, simd.scale_down(draw(seed, j), values.shape[1])])


@kernel
def _sample_sparse(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    n_features: int,
    seed: np.uint64,
    out: np.ndarray,
) -> None:
    for row in range(len(out)):
        own = columns[starts[row] : starts[row + 1]]
        for j in range(out.shape[1]):
            wanted = simd.scale_down(draw(seed, j), n_features)
            at = starts[row] + count_below(own, wanted)
            is_there = at < starts[row + 1] and columns[at] == wanted
            out[row, j] = _name(values[at]) if is_there else np.uint64(0)


class HammingLSH(DistanceHasher):
    """Hash rows by their values in random columns.

    This is bit sampling: two codes agree with probability ``1 - d``, for the share ``d`` of columns
    whose values differ. Very wide sparse rows agree almost everywhere, so hash those as sets.

    Parameters
    ----------
    n_hashes : int, default=128
        The number of columns to draw, with replacement.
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
    SetSimilarityLSH : Similarities of sets that count shared absences.

    References
    ----------
    Indyk and Motwani, "Approximate Nearest Neighbors: Towards Removing the Curse of
    Dimensionality".

    Examples
    --------
    >>> from sklearn_lsh import HammingLSH
    >>> X = [[1, 2, 3, 4], [1, 2, 3, 9]]
    >>> HammingLSH(random_state=0).fit(X).collision_probability(X)
    array([[1.  , 0.75],
           [0.75, 1.  ]])
    """

    _domain = SYMBOLS
    _family = HAMMING

    def _hash(self, rows: Rows) -> np.ndarray:
        out = np.empty((len(rows), self.n_hashes), dtype=np.int64)
        seed = salt(self._seed, "columns")
        if isinstance(rows, DenseRows):
            _sample_dense(rows.values, seed, out)
        else:
            rows = rows.trimmed()
            _sample_sparse(rows.starts, rows.columns, rows.weights, rows.n_features, seed, out)
        return out

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        return 1 - all_distances(Hamming(), left, right)

    def _costs(self, n_hashes: int) -> tuple[float, float]:
        return 0.3, 5.0 * n_hashes
