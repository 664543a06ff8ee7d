"""For each hash family, the exact search and the hashers that a plan starts from."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

from sklearn_lsh.hashers._cosine import CosineLSH
from sklearn_lsh.hashers._euclidean import EuclideanLSH
from sklearn_lsh.hashers._hamming import HammingLSH
from sklearn_lsh.hashers._hellinger import HellingerLSH
from sklearn_lsh.hashers._krein_mil import KreinMILTransformer
from sklearn_lsh.hashers._minhash import MinHashTransformer
from sklearn_lsh.hashers._set_similarity import SetSimilarityLSH
from sklearn_lsh.hashers._sign_sketch import SignSketch
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._embedding import COSINE, EUCLIDEAN, HELLINGER
from sklearn_lsh.metrics._hamming import HAMMING
from sklearn_lsh.metrics._mil import MIL
from sklearn_lsh.metrics._sets import JACCARD, Rational
from sklearn_lsh.metrics._weighted import WEIGHTED_JACCARD
from sklearn_lsh.neighbors.finders._mil_finder import MILFinder
from sklearn_lsh.neighbors.finders._overlap_finder import OverlapFinder
from sklearn_lsh.neighbors.finders._product_finder import ProductFinder
from sklearn_lsh.neighbors.finders._weighted_finder import WeightedFinder


class Family(NamedTuple):
    """The tools for the metrics of one family."""

    exact: Any
    for_tables: Callable[[], Any]
    for_sketch: Callable[[], Any]


_WEIGHTED_MINHASH = partial(MinHashTransformer, weighted=True)

_FAMILIES: dict[Hashable, Family] = {
    JACCARD: Family(OverlapFinder, MinHashTransformer, MinHashTransformer),
    WEIGHTED_JACCARD: Family(WeightedFinder, _WEIGHTED_MINHASH, _WEIGHTED_MINHASH),
    HAMMING: Family(OverlapFinder, HammingLSH, HammingLSH),
    MIL: Family(MILFinder, KreinMILTransformer, KreinMILTransformer),
    HELLINGER: Family(ProductFinder, HellingerLSH, partial(SignSketch, space=HELLINGER)),
    EUCLIDEAN: Family(ProductFinder, EuclideanLSH, partial(SignSketch, space=EUCLIDEAN)),
    COSINE: Family(ProductFinder, CosineLSH, partial(SignSketch, space=COSINE)),
}


def family_of(metric: Metric) -> Family:
    """Look up a metric's tools."""
    if isinstance(metric, Rational) and metric.family != JACCARD:
        # The weights of agreement are real numbers, so no table can list these families.
        hasher = partial(SetSimilarityLSH, similarity=(*metric.agreement_weights, 0.0, 1.0))
        return Family(OverlapFinder, hasher, hasher)
    return _FAMILIES[metric.family]
