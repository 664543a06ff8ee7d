"""What the search knows about a metric."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows, Selection, SparseRows
from sklearn_lsh._utils.validation import Domain


@dataclass(frozen=True)
class Points:
    """Rows, with what a metric has worked out for each."""

    rows: Rows
    #: Stand-ins for the rows whose products bound the distance.
    vectors: Rows | None = None
    #: Some numbers for each row, such as its total; the metric names the columns.
    summary: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Selection) -> "Points":
        return Points(
            self.rows[chosen],
            None if self.vectors is None else self.vectors[chosen],
            None if self.summary is None else self.summary[chosen],
        )


class Metric(ABC):
    """An exact distance, and how it relates to the base distance of a hash family."""

    domain: Domain
    #: The hash family that suits the metric. Hashers name theirs with the same key.
    family: Hashable = None
    #: The distance of rows that have nothing in common, if none can be larger.
    largest: float = np.inf
    #: No distance is smaller.
    least: float = 0.0
    #: ``1 - distance`` is a similarity in [0, 1].
    has_similarity: bool = False

    def fitted(self, rows: Rows) -> "Metric":
        """Fix whatever the metric learns from the first rows that it sees."""
        return self

    def learnt(self) -> dict[str, Any]:
        """Give what :meth:`fitted` fixed, as the ``metric_params`` that would fix the same."""
        return {}

    def check_added(self, added: Iterable[Rows], earlier: Iterable[Rows]) -> None:  # noqa: B027
        """Refuse batches that :meth:`fitted` would have refused beside the earlier ones."""

    def prepare(self, rows: Rows, runner: Runner = SERIAL) -> Points:
        """Work out once for each row what the distances need."""
        return Points(rows)

    @abstractmethod
    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        """Give the exact distance of each pair. Both sides have one layout."""

    def shortlist(
        self, queries: Points, points: Points, pairs: Pairs, k: int, radius: float
    ) -> Pairs:
        """Drop any pairs that are quickly seen to be beyond the radius, or beyond the k best."""
        return pairs

    def screen(
        self, queries: Points, points: Points, pairs: Pairs
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Give cheap lower and upper bounds on each pair's distance, if there are any."""
        return None

    def reach(self, radius: Any) -> Any:
        """Give the largest base distance of a pair that lies within ``radius``."""
        return radius

    @abstractmethod
    def pair_cost(self, points: Points) -> float:
        """Estimate the work of verifying one candidate, in steps of about a nanosecond."""

    def widen(self, radius: float) -> float:
        """Add the rounding of a radius such as ``1 - 0.8``, so that 0.2 is inside it."""
        return radius * (1 + 1e-14) + (5e-16 if self.has_similarity else 0.0)


class OverlapMetric(Metric):
    """A metric that rises with ``differ / (differ + x * both + y * neither)`` on some sets.

    That ratio is its base distance, and lets the exact search count overlaps.
    """

    has_similarity = True
    #: The weights ``x`` and ``y``, the larger of which is 1.
    agreement_weights: tuple[float, float]

    @abstractmethod
    def as_sets(self, rows: Rows) -> SparseRows:
        """Give those sets."""

    def universe(self, rows: Rows) -> float:
        """Give ``both + neither + differ``."""
        return float(rows.n_features)
