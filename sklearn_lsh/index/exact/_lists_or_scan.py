"""Which exact search serves sparse rows."""

from typing import NamedTuple

from sklearn_lsh.index._base import ExactMethod
from sklearn_lsh.index.exact.l2_prefix._search import L2PrefixSearch
from sklearn_lsh.index.exact.max_score._search import MaxScoreSearch
from sklearn_lsh.metrics._base import Metric, Points


class ListsOrScan(NamedTuple):
    """Stands for the class of an exact method, and builds the fastest for the points."""

    scan: type[ExactMethod]

    @property
    def build_cost(self) -> float:
        """That of the scan, which is all that is known without the points."""
        return self.scan.build_cost

    def __call__(self, metric: Metric, points: Points) -> ExactMethod:
        if not MaxScoreSearch.beats_scan(metric, points):
            return self.scan(metric, points)
        if L2PrefixSearch.suits(metric, points):
            if (prefixes := L2PrefixSearch(metric, points)).serves_own_rows():
                return prefixes
            del prefixes
        return MaxScoreSearch(metric, points)
