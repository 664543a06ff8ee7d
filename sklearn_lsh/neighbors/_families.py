"""For each hash family, the exact search and the hashers that a plan starts from."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from sklearn_lsh.hashers._hamming import HammingLSH
from sklearn_lsh.hashers._minhash import MinHashTransformer
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._hamming import HAMMING
from sklearn_lsh.metrics._sets import JACCARD
from sklearn_lsh.neighbors._overlap_finder import OverlapFinder


class Family(NamedTuple):
    """The tools for the metrics of one family."""

    exact: Any
    for_tables: Callable[[], Any]
    for_sketch: Callable[[], Any]


_FAMILIES: dict[Hashable, Family] = {
    JACCARD: Family(OverlapFinder, MinHashTransformer, MinHashTransformer),
    HAMMING: Family(OverlapFinder, HammingLSH, HammingLSH),
}


def family_of(metric: Metric) -> Family:
    """Look up a metric's tools."""
    return _FAMILIES[metric.family]
