"""SparseHash (Valsesia, Fosson, Ravazzi, Bianchi and Magli), direct and by disjoint windows."""

import functools
import math
import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import constants, draw, stream, unit
from sklearn_lsh._utils.parameters import check_option, is_auto
from sklearn_lsh._utils.rows import Rows, SparseRows, frozen
from sklearn_lsh._utils.validation import SETS
from sklearn_lsh.hashers._base import DistanceHasher
from sklearn_lsh.hashers._codes import count_unequal_bits
from sklearn_lsh.hashers.minhash._classic import independent_costs, independent_minima
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._sets import JACCARD, Jaccard
from sklearn_lsh.theory._sparsehash import bit_agreement, check_gamma, sparsehash_gamma

_CHUNK = 512


@functools.lru_cache(maxsize=8)
def _thresholds(seed: int, n_hashes: int, gamma: float) -> np.ndarray:
    """Cut off a share ``gamma`` of the odd hashes, rounded at random so a tiny one is unbiased."""
    offsets = (stream(seed, "thresholds", n_hashes) >> np.uint64(44)) * 2.0**-20
    return frozen(2 * np.floor(gamma * 2.0**31 + offsets), np.int64)


def direct_bits(rows: SparseRows, seed: int, n_hashes: int, gamma: float) -> np.ndarray:
    """Set each bit if any element's hash for it is among the lowest share ``gamma``."""
    minima = independent_minima(rows, seed, n_hashes)
    return (minima < _thresholds(seed, n_hashes, gamma)).view(np.uint8)


@inline
def _bit(word: np.uint64, per_unit: float, n_rounds: int, turn: int, n_bits: int) -> np.uint32:
    """Give the bit of the window that a hash falls in, or ``n_bits`` if that has none."""
    window = np.floor(unit(word) * per_unit)
    return np.uint32(np.int32(min(window * n_rounds + turn, float(n_bits))))


@kernel
def _switch_windows(
    starts: np.ndarray,
    columns: np.ndarray,
    round_seeds: np.ndarray,
    per_unit: float,
    n_bits: int,
    targets: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write ``n_bits`` bytes for each row into the flat ``out``, which has one to spare.

    A hash that misses sets the byte after its row, which is cleared next; that saves a branch.
    Hashing has its own loop, along the elements or the rounds, so that it vectorises.
    """
    n_rounds = len(round_seeds)
    for row in range(len(starts) - 1):
        bits, elements = out[row * n_bits :], columns[starts[row] : starts[row + 1]]
        for j in range(n_bits):
            bits[j] = 0
        if len(elements) >= n_rounds:
            for first in range(0, len(elements), _CHUNK):
                chunk = elements[first : first + _CHUNK]
                for turn in range(n_rounds):
                    seed = round_seeds[turn]
                    for i in range(len(chunk)):
                        targets[i] = _bit(draw(seed, chunk[i]), per_unit, n_rounds, turn, n_bits)
                    for i in range(len(chunk)):
                        bits[targets[i]] = 1
            continue
        for first in range(0, n_rounds, _CHUNK):
            seeds = round_seeds[first : first + _CHUNK]
            for element in elements:
                for i in range(len(seeds)):
                    word = draw(seeds[i], element)
                    targets[i] = _bit(word, per_unit, n_rounds, first + i, n_bits)
                for i in range(len(seeds)):
                    bits[targets[i]] = 1


def _windows_a_round(gamma: float) -> int:
    return math.floor(min(1 / gamma, 2.0**62))


def window_bits(rows: SparseRows, seed: int, n_hashes: int, gamma: float) -> np.ndarray:
    """Set each bit if any element's hash falls in its window, of width ``gamma``.

    The windows of a round are disjoint, so one hash names the only one that it is in. Bit ``j``
    is window ``j // n_rounds`` of round ``j % n_rounds``: the bits of one round depend on each
    other, and this way the neighbouring bits that make a key come from different rounds.
    """
    seeds = constants(seed, "rounds", -(-n_hashes // _windows_a_round(gamma)))
    out, targets = np.empty(len(rows) * n_hashes + 1, np.uint8), np.empty(_CHUNK, np.uint32)
    _switch_windows(rows.starts, rows.columns, seeds, min(1 / gamma, 1e300), n_hashes, targets, out)
    return out[:-1].reshape(len(rows), n_hashes)


def window_costs(n_hashes: int, gamma: float) -> tuple[float, float]:
    """Estimate the work for each entry and for each row."""
    return 1.2 * np.ceil(n_hashes / _windows_a_round(gamma)), 20 + 0.05 * n_hashes


_ALGORITHMS = {"fast": window_bits, "direct": direct_bits}


@functools.lru_cache(maxsize=2)
def _loads(n_bits: int) -> np.ndarray:
    """Estimate a set's size, up to a factor, for each count of ones.

    A full sketch is given half a zero. There is an entry for any count that whole words can have.
    """
    return frozen(np.log(n_bits / np.maximum(n_bits - np.arange(n_bits + 64), 0.5)))


@kernel
def _compare_sketches(
    left: np.ndarray,
    right: np.ndarray,
    left_loads: np.ndarray,
    right_loads: np.ndarray,
    loads: np.ndarray,
    out: np.ndarray,
) -> int:
    """Write each pair's distance, and give the most ones of any pair.

    The OR of two sketches is the sketch of the sets' union.
    """
    most_ones = 0
    for i in range(len(left)):
        for j in range(len(right)):
            ones = 0
            for word in range(left.shape[1]):
                ones += simd.popcount(left[i, word] | right[j, word])
            union, most_ones = loads[np.uint64(ones)], max(most_ones, ones)
            differ = (union - left_loads[i]) + (union - right_loads[j])
            out[i, j] = min(differ / union, 1.0) if ones else 0.0
    return most_ones


class SparseHashTransformer(DistanceHasher):
    """Hash sets to single bits, each of which any element switches on with chance ``gamma``.

    This is SparseHash. A row is the set of its non-zero columns, and a bit says whether a sparse
    random projection of it is non-zero. For sets of about one size, the bits estimate Jaccard
    distance better than as many bits of MinHash do, unless the sets are nearly equal, and long
    sketches cost far less. No one ``gamma`` suits sets of very different sizes: use
    :class:`MinHashTransformer` for those.

    Parameters
    ----------
    n_hashes : int, default=128
        The number of bits for each row. An estimated distance has a standard error of about
        ``0.8 / sqrt(n_hashes)`` at a distance of 0.5.
    gamma : float or "auto", default="auto"
        The chance that an element switches a given bit on, between 0 and 1. ``"auto"``
        switches on half the bits of a set of the median fitted size, empty sets left out.
        Sketches can be compared only if they share ``gamma_``, so give a number if you fit
        more than once.
    algorithm : {"fast", "direct"}, default="fast"
        Each bit has the same law under both.

        - ``"fast"`` hashes an element once for every ``1 / gamma`` bits, so a row costs about
          ``size + n_hashes`` at the automatic ``gamma``. It is also the more accurate. Its
          bits depend slightly on each other, and change with ``n_hashes``.
        - ``"direct"`` hashes an element once for each bit, and its bits are independent.
    n_bits : int, default=None
        Has no effect, since a code is one bit already.
    encode : {"ordinal", "packed", "onehot"}, default="ordinal"
        Integers 0 and 1, eight bits to a byte for storage, or sparse indicators for a linear
        model.
    random_state : int, RandomState or Generator, default=None
        Chooses the hash functions. An integer gives the same codes in every release.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    gamma_ : float
        The ``gamma`` in use.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    Notes
    -----
    A bit of sets ``A`` and ``B`` agrees with probability
    ``1 - q**len(A) - q**len(B) + 2 * q**len(A | B)``, where ``q = 1 - gamma``.

    :meth:`estimate_distance` works the three sizes out from the shares of zero bits. It warns
    of sketches that are almost all ones or all zeros, which say little about their sets.

    See Also
    --------
    MinHashTransformer : For sets of very different sizes.

    References
    ----------
    Valsesia, Fosson, Ravazzi, Bianchi and Magli, "Analysis of SparseHash: an efficient
    embedding of set-similarity via sparse projections", 2019. Their fast algorithm draws
    windows that may overlap; those used here are disjoint.

    Examples
    --------
    >>> from sklearn_lsh import ShingleVectorizer, SparseHashTransformer
    >>> X = ShingleVectorizer("tokens").transform([range(0, 300), range(100, 400)])
    >>> hasher = SparseHashTransformer(4096, encode="packed", random_state=0)
    >>> sketches = hasher.fit_transform(X)
    >>> sketches.shape, round(hasher.gamma_, 4)
    ((2, 512), 0.0023)
    >>> hasher.estimate_distance(sketches).round(1)
    array([[0. , 0.5],
           [0.5, 0. ]])
    """

    _domain = SETS
    _family = JACCARD
    _one_bit = True

    def __init__(
        self,
        n_hashes: int = 128,
        *,
        gamma: float | str = "auto",
        algorithm: str = "fast",
        n_bits: int | None = None,
        encode: str = "ordinal",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_hashes = n_hashes
        self.gamma = gamma
        self.algorithm = algorithm
        self.n_bits = n_bits
        self.encode = encode
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_own_parameters(self) -> None:
        check_option("algorithm", self.algorithm, _ALGORITHMS)
        if not is_auto("gamma", self.gamma):
            check_gamma(self.gamma)

    @property
    def _is_dependent(self) -> bool:
        return self.algorithm == "fast"

    def _independent(self) -> Self:
        return clone(self).set_params(algorithm="direct")

    def _learn(self, rows: Rows) -> None:
        if is_auto("gamma", self.gamma):
            sizes = rows.to_sparse().sizes
            self.gamma_ = sparsehash_gamma(np.median(sizes[sizes > 0]) if sizes.any() else 1)
        else:
            self.gamma_ = float(self.gamma)

    def _check_loaded(self) -> None:
        super()._check_loaded()
        check_gamma(self.gamma_)

    def _hash(self, rows: Rows) -> np.ndarray:
        switch = _ALGORITHMS[self.algorithm]
        return switch(rows.to_sparse(), self._seed, int(self.n_hashes), self.gamma_)

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        a, b = left.to_sparse().sizes[:, None], right.to_sparse().sizes
        unions = np.rint((a + b) / (2 - all_distances(Jaccard(), left, right)))
        return bit_agreement(a, b, unions, self.gamma_)

    def _least_agreement(self, queries: Rows, reach: float) -> np.ndarray:
        """Take the worse of the query's smallest subset and largest superset within reach.

        Between them, as a row trades missing elements for extra ones, the chance of agreement
        only rises and then falls.
        """
        sizes = queries.to_sparse().sizes
        least = sizes * (1 - reach)
        most = np.where(reach < 1, sizes / np.maximum(1 - reach, 1e-16), np.inf)
        return np.minimum(
            bit_agreement(sizes, least, sizes, self.gamma_),
            bit_agreement(sizes, most, most, self.gamma_),
        )

    def _costs(self, n_hashes: Any) -> tuple[Any, Any]:
        if self.algorithm == "direct":
            return independent_costs(n_hashes)
        return window_costs(n_hashes, self.gamma_)

    def _estimate(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        blank = np.zeros((1, left.shape[1]), dtype=np.uint64)
        left_ones, right_ones = (count_unequal_bits(blank, side)[0] for side in (left, right))
        loads, most_ones = _loads(int(self.n_hashes)), []
        left_loads, right_loads = loads[left_ones], loads[right_ones]

        def estimate(block: slice) -> np.ndarray:
            out = np.empty((len(left[block]), len(right)))
            sides = frozen(left[block]), frozen(right), left_loads[block], right_loads
            most_ones.append(_compare_sketches(*sides, loads, out))
            return out

        distances = self._by_blocks(estimate, left, right)
        self._warn_if_saturated(np.append(left_ones, right_ones), max(most_ones) == self.n_hashes)
        return distances

    def _warn_if_saturated(self, ones: np.ndarray, is_covered: bool) -> None:
        """Warn if few bits carry the estimate, or if some pair has no zero in common."""
        few = min(self.n_hashes // 32, 8)
        too_full = is_covered or ones.max() >= self.n_hashes - few
        # A blank sketch is right for an empty set, so it takes a majority to be suspicious.
        too_blank = ((ones > 0) & (ones <= few)).any() or (ones == 0).mean() > 0.5
        if too_full and too_blank:
            state = "ones, others almost all zeros"
            advice = "no one gamma suits their sizes, so raise n_hashes or use MinHashTransformer"
        elif too_full:
            state, advice = "ones", f"lower gamma from {self.gamma_:.3g}, or raise n_hashes"
        elif too_blank:
            state, advice = "zeros", f"raise gamma from {self.gamma_:.3g}, or raise n_hashes"
        else:
            return
        warnings.warn(
            f"Some sketches are saturated, almost all {state}, and their estimated distances "
            f"are unreliable; {advice}.",
            UserWarning,
            stacklevel=4,
        )
