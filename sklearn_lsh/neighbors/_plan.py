"""What the user asked for, and what the planner decided. Neither holds any rows."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr

from sklearn_lsh._utils.parameters import check_integer, check_option, check_real, is_auto
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.neighbors._answers import Request
from sklearn_lsh.neighbors._coder import Coder, check_hasher

#: The limit on K * L.
MAX_TABLE_HASHES = 2**16
#: The bits of the sketch that filters the candidates of tables.
FILTER_BITS = 512
#: The share of the allowed misses of a radius search that this filter may cause.
FILTER_SHARE = 0.1


@dataclass(frozen=True)
class Wishes:
    """The checked parameters that steer the planner. None means "auto"."""

    request: Request
    recall: float
    algorithm: str
    K: int | None
    L: int | None
    hasher: Any

    @classmethod
    def of(cls, estimator: Any, request: Request, metric: Metric) -> "Wishes":
        """Read an estimator's parameters, and refuse those that contradict each other."""
        recall = check_real("recall", estimator.recall, 0, 1, "(]")
        options = ("auto", "tables", "sketch", "exact")
        algorithm = check_option("algorithm", estimator.algorithm, options)
        K, L = (
            None if is_auto(name, value) else check_integer(name, value, 1, MAX_TABLE_HASHES)
            for name, value in (("K", estimator.K), ("L", estimator.L))
        )
        hasher = getattr(estimator, "hasher", None)
        if hasher is not None:
            check_hasher(hasher, metric, estimator.metric)
        if K and L and K * L > MAX_TABLE_HASHES:
            raise ValueError(f"K * L must be at most {MAX_TABLE_HASHES:,}; got {K} * {L}.")
        if (K or L) and algorithm in ("sketch", "exact"):
            raise ValueError(f"K and L describe tables, so algorithm={algorithm!r} takes neither.")
        if hasher is not None and algorithm == "exact":
            raise ValueError("algorithm='exact' hashes nothing, so hasher must be None.")
        if K or L:
            algorithm = "tables"
        if recall == 1 and not (K and L):
            if hasher is not None or algorithm in ("tables", "sketch"):
                raise ValueError(
                    "No tables or sketch can promise recall=1.0. Lower recall, or leave "
                    "algorithm, hasher, K and L at their defaults for an exact search."
                )
            algorithm = "exact"
        return cls(request, recall, algorithm, K, L, hasher)


class Budget(NamedTuple):
    """What reaches the recall for up to ``k`` neighbours."""

    k: int
    #: The candidates to verify, chosen by sketch.
    count: int  # type: ignore[assignment]
    #: The share of the cells to scan.
    share: float = 1.0


@dataclass(frozen=True)
class Plan:
    """How to index and search any rows like those it was made for."""

    algorithm: str = "exact"
    #: The recall to keep, by exact search if need be. None obeys the user's tables.
    recall: float | None = None
    expected_recall: float = 1.0
    coder: Coder | None = None
    K: int | None = None
    L: int | None = None
    #: Whether a sketch filters the candidates of the tables.
    filtered: bool = False
    #: In rising order of k. A request for more neighbours than the last is searched exactly.
    budgets: tuple[Budget, ...] = ()

    def budget(self, k: int) -> Budget | None:
        """Give the least budget that covers ``k`` neighbours. A radius, whose k is 0, has none."""
        return next((budget for budget in self.budgets if budget.k >= k > 0), None)


@functools.lru_cache(maxsize=4096)
def _binomial_quantile(n: int, chance: float, level: float) -> int:
    return min(int(np.searchsorted(bdtr(np.arange(n + 1), n, chance), level)), n)


def bits_allowed(agreement: np.ndarray, n_bits: int, recall: float) -> np.ndarray:
    """Give the distance that a sketch stays within, with probability ``recall``."""
    # Dependent bits vary less than a binomial, so only its upper quantiles are safe for them.
    recall = max(recall, 0.75)
    chances, which = np.unique(np.ceil((1 - agreement) * 1024) / 1024, return_inverse=True)
    return np.array([_binomial_quantile(n_bits, chance, recall) for chance in chances])[which]


def split_recall(recall: float, filtered: bool) -> tuple[float, float]:
    """Give the recalls that tables and their filter must each keep in a radius search."""
    of_filter = 1 - FILTER_SHARE * (1 - recall) if filtered else 1.0
    return recall / of_filter, of_filter
