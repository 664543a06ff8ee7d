"""The hash of ``f(S)``: draw a degree from the PGF ``f``, and join so many hashes of ``S``."""

import functools
from abc import abstractmethod
from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.fingerprints import fingerprints
from sklearn_lsh._utils.parameters import check_integer, check_real
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.state import require, stored_array
from sklearn_lsh.hashers._base import DistanceHasher, InPlaceHasher
from sklearn_lsh.hashers.compose._multiply_shift import (
    JOIN_COST,
    check_unchanged,
    join_by_degree,
    rows_in_cache,
)
from sklearn_lsh.theory._pgf import PGF
from sklearn_lsh.theory._series import ROUNDING
from sklearn_lsh.theory._tails import MAX_DEGREE, cut_degree, tails_until

#: The limit on the base hashes that one row is expected to need.
MAX_BASE_HASHES = 2**23


@functools.lru_cache(maxsize=16)
def _affordable(function: PGF, tol: float, n_hashes: int) -> PGF:
    """Cut a heavy tail at ``tol``. A light one costs next to nothing, so it stays exact."""
    max_mean = max(MAX_BASE_HASHES / n_hashes, 1.0)
    degree = cut_degree(function, tails_until(function, tol), tol, max_mean)
    further = tails_until(function, 0.0, min(16 * degree + 64, MAX_DEGREE))
    is_light = further[-1] <= ROUNDING and function.mean <= max_mean
    return function if is_light else function.truncate(tol)


class Amplifier(InPlaceHasher, DistanceHasher):
    """A hasher whose law is a PGF of the law of some base hashes."""

    tol: float

    @abstractmethod
    def _function(self) -> PGF:
        """Give the PGF that the parameters name."""

    @abstractmethod
    def _base_codes(self, rows: Rows, queries: bool) -> np.ndarray:
        """Give ``n_base_hashes_`` independent codes for each row."""

    @abstractmethod
    def _base_agreement(self, left: Rows, right: Rows) -> np.ndarray:
        """Give the chance that one of them agrees, for all pairs."""

    @abstractmethod
    def _base_costs(self, n_hashes: Any) -> tuple[Any, Any]:
        """Estimate the work of so many."""

    def _check_own_parameters(self) -> None:
        check_real("tol", self.tol, 0, 1, "[)")

    def _learn(self, rows: Rows) -> None:
        self.function_ = _affordable(self._function(), float(self.tol), int(self.n_hashes))
        self.degrees_ = self.function_.sample(self.n_hashes, random_state=self._seed)
        self.n_base_hashes_ = int(np.maximum(self.degrees_, 0).sum())

    def _check_loaded(self) -> None:
        super()._check_loaded()
        degrees = stored_array(self.degrees_, "degrees_", np.int64, None)
        n_base = check_integer("n_base_hashes_", self.n_base_hashes_, 0, 2**31)
        require(np.maximum(degrees, 0).sum(dtype=float) == n_base, "degrees_ has the wrong sum")

    def _hash_into(self, rows: Rows, queries: bool, out: np.ndarray) -> None:
        check_unchanged(self.n_hashes == len(self.degrees_))
        codes = self._base_codes(rows, queries) if self.n_base_hashes_ else np.empty((len(rows), 0))
        names = _names(rows) if self.degrees_.min() < 0 else np.zeros(len(rows), dtype=np.uint64)
        join_by_degree(codes, names, self.degrees_, self._seed, out)

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        chance = self.function_(self._base_agreement(left, right))
        if rest := 1 - self.function_(1.0):
            chance += rest * (_names(left)[:, None] == _names(right))
        return np.minimum(chance, 1.0)

    @property
    def _rows_in_cache(self) -> int:
        return rows_in_cache(self.n_base_hashes_ + int(self.n_hashes))

    def _costs(self, n_hashes: Any) -> tuple[Any, Any]:
        n_base = n_hashes * self.n_base_hashes_ // len(self.degrees_) + 1
        per_entry, per_row = self._base_costs(n_base)
        return per_entry, per_row + JOIN_COST * (n_base + n_hashes)


def _names(rows: Rows) -> np.ndarray:
    """Hash each whole row."""
    return fingerprints(rows.to_sparse(), SERIAL)
