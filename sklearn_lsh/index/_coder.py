"""A fitted hasher, ours or a user's, as the search sees it."""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import bdtr
from sklearn.base import clone

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.hashers import _codes
from sklearn_lsh.hashers._adapter import as_ours, check_contract, check_suits, configure
from sklearn_lsh.hashers._base import Hasher
from sklearn_lsh.index._costs import HASHING
from sklearn_lsh.index._interleaved_codes import STRIDE
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.theory._banding import any_of, tries_needed


def check_hasher(hasher: Any, metric: Metric, metric_name: Any) -> None:
    """Refuse an object that is no hasher, and one of ours that does not suit the metric."""
    check_contract(hasher)
    check_suits(hasher, metric, metric_name)


@dataclass(frozen=True)
class Coder:
    """Gives the codes and sketches of validated rows."""

    hasher: Any
    #: For a hasher with no known law: sampled distances in rising order, and the least chance
    #: of agreement that was seen up to each.
    envelope: np.ndarray | None = None

    @classmethod
    def fit(cls, template: Any, n_hashes: int, seed: int, rows: Rows, metric: Metric) -> "Coder":
        """Fit a clone of ``template`` with so many hashes, seeding it if it has no seed."""
        hasher = clone(template)
        is_seeded = hasher.get_params(deep=False).get("random_state") is not None
        configure(hasher, n_hashes, None if is_seeded else seed)
        as_ours(hasher)._fit_for(rows, metric)
        return cls(hasher)

    @property
    def is_ours(self) -> bool:
        """Whether the hasher is one of this package's."""
        return isinstance(self.hasher, Hasher)

    @cached_property
    def _ours(self) -> Hasher:
        return as_ours(self.hasher)

    @property
    def has_formula(self) -> bool:
        """Whether the chance of agreement is known from the distance."""
        return self._ours._family is not None

    @property
    def n_hashes(self) -> int:
        """The number of codes for each row."""
        return self.hasher.n_hashes

    def cost(self, rows: Rows, n_hashes: Any = None) -> Any:
        """Estimate the steps that hashing one row takes."""
        n_hashes = self.n_hashes if n_hashes is None else n_hashes
        per_entry, per_row = self._ours._costs(n_hashes)
        return HASHING.scale * (per_entry * rows.mean_size + per_row + n_hashes)

    def blocks(self, rows: Rows) -> list[slice]:
        """Cut rows into blocks whose codes are small."""
        return self._ours._blocks(rows)

    def codes(self, rows: Rows, queries: bool = False) -> np.ndarray:
        """Give ordinal codes: uint8 if they are single bits, else int64."""
        return self._ours._codes(rows, queries)

    def to_words(self, codes: np.ndarray) -> np.ndarray:
        """Keep one bit of each code, and pack the bits into sketches."""
        bits = codes if codes.dtype == np.uint8 else _codes.shorten(codes, 0, 1)
        return _codes.as_words(_codes.pack(bits, 1), STRIDE)

    def sketches(self, rows: Rows, runner: Runner, queries: bool = False) -> np.ndarray:
        """Give the sketch of each row."""

        def sketch(block: slice) -> np.ndarray:
            return self.to_words(self.codes(rows[block], queries))

        return np.concatenate(runner.map(sketch, self.blocks(rows), "Hashing"))

    def probabilities(self, queries: Rows, rows: Rows) -> np.ndarray:
        """Give the chance that one code agrees, for all pairs."""
        return np.asarray(self.hasher.collision_probability(queries.to_matrix(), rows.to_matrix()))

    def least_agreement(self, queries: Rows, metric: Metric, radius: Any) -> np.ndarray:
        """Give the chance that one code agrees, at worst, for a row within each query's radius."""
        if self.envelope is not None:
            least = np.append(self.envelope[1], 0.0)[np.searchsorted(self.envelope[0], radius)]
        else:
            reach = metric.reach(radius)
            least = self.hasher._after_shortening(self.hasher._least_agreement(queries, reach))
        return np.minimum(np.fmax(least, np.zeros(len(queries))), 1.0)

    def least_bit_agreement(self, queries: Rows, metric: Metric, radius: Any) -> np.ndarray:
        """The same for one bit of a sketch."""
        least = self.least_agreement(queries, metric, radius)
        return least if self._ours._code_bits == 1 else (1 + least) / 2

    @property
    def _spare_tables(self) -> int:
        """The tables that make up for codes that depend on each other.

        Such codes spread a pair's disagreements more evenly than chance does. One key then
        agrees less often than the S-curve says, and one of many more often; in simulations the
        loss, which shows in up to three tables, never reaches the worth of one.
        """
        return int(self._ours._is_dependent)

    def table_recall(self, agreement: Any, K: Any, L: Any) -> Any:
        """Give the chance, at worst, that a pair with this agreement shares a key."""
        counted = L - self._spare_tables
        # The bound for a single key holds under any dependence.
        return np.maximum(any_of(agreement**K, counted) * (counted > 0), 1 - K * (1 - agreement))

    def tables_needed(self, agreement: float, K: Any, recall: float) -> Any:
        """Give the least L at which :meth:`table_recall` reaches ``recall``."""
        needed = tries_needed(agreement**K, recall) + self._spare_tables
        return np.where(1 - K * (1 - agreement) >= recall, 1.0, needed)


_GRID = 1024


@functools.lru_cache(maxsize=64)
def _binomial_quantiles(n: int, level: float) -> np.ndarray:
    """Give the quantile for each of ``_GRID + 1`` even steps of the chance, by bisection."""
    chances, low, high = np.linspace(0, 1, _GRID + 1), np.full(_GRID + 1, -1), np.full(_GRID + 1, n)
    for _ in range(n.bit_length() + 1):
        middle = (low + high + 1) // 2
        is_enough = bdtr(middle, n, chances) >= level
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    return high


def bits_allowed(agreement: np.ndarray, n_bits: int, recall: float) -> np.ndarray:
    """Give the distance that a sketch stays within, with probability ``recall``."""
    # Dependent bits vary less than a binomial, so only its upper quantiles are safe for them.
    recall = max(recall, 0.75)
    return _binomial_quantiles(n_bits, recall)[np.ceil((1 - agreement) * _GRID).astype(np.int64)]
