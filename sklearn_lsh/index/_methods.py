"""The table of search methods: which serves a plan, and which each family of metrics."""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

from sklearn_lsh.hashers._bit_sampling import HammingLSH
from sklearn_lsh.hashers._set_similarity import SetSimilarityLSH
from sklearn_lsh.hashers.krein._mil import KreinMILTransformer
from sklearn_lsh.hashers.minhash._minhash import MinHashTransformer
from sklearn_lsh.hashers.projection._centered_simhash import CENTERED
from sklearn_lsh.hashers.projection._hellinger import HellingerLSH
from sklearn_lsh.hashers.projection._p_stable import EuclideanLSH
from sklearn_lsh.hashers.projection._simhash import CosineLSH
from sklearn_lsh.index._base import HashedMethod
from sklearn_lsh.index._binary_ivf import BinaryIVF
from sklearn_lsh.index._lsh_tables import LSHTables
from sklearn_lsh.index._norm_ranging import NormRanging, has_ranges
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._rarest_lists import RarestLists
from sklearn_lsh.index.exact._containment import ContainmentSearch
from sklearn_lsh.index.exact._hamming import HammingSearch
from sklearn_lsh.index.exact._inner_products import InnerProductSearch
from sklearn_lsh.index.exact._lists_or_scan import ListsOrScan
from sklearn_lsh.index.exact._mutual_information import MILSearch
from sklearn_lsh.index.exact._weighted_overlap import WeightedOverlapSearch
from sklearn_lsh.index.exact.set_overlap._search import SetOverlapSearch
from sklearn_lsh.index.rabitq._search import IVFRaBitQ
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._containment import CONTAINMENT
from sklearn_lsh.metrics._embedding import COSINE, EUCLIDEAN, HELLINGER
from sklearn_lsh.metrics._hamming import HAMMING
from sklearn_lsh.metrics._mil import MIL
from sklearn_lsh.metrics._sets import JACCARD, Rational
from sklearn_lsh.metrics._weighted import WEIGHTED_JACCARD


class Family(NamedTuple):
    """The tools for the metrics of one family."""

    exact: Any
    #: These make the default hashers, and are None if no hash suits the family.
    for_tables: Any
    for_sketch: Any


_PRODUCTS = ListsOrScan(InnerProductSearch)
_WEIGHTED_MINHASH = partial(MinHashTransformer, weighted=True)

_FAMILIES: dict[Hashable, Family] = {
    JACCARD: Family(ListsOrScan(SetOverlapSearch), MinHashTransformer, MinHashTransformer),
    WEIGHTED_JACCARD: Family(WeightedOverlapSearch, _WEIGHTED_MINHASH, _WEIGHTED_MINHASH),
    HAMMING: Family(HammingSearch, HammingLSH, HammingLSH),
    CONTAINMENT: Family(ContainmentSearch, None, None),
    MIL: Family(MILSearch, KreinMILTransformer, KreinMILTransformer),
    HELLINGER: Family(_PRODUCTS, HellingerLSH, partial(HellingerLSH, algorithm=CENTERED)),
    EUCLIDEAN: Family(_PRODUCTS, EuclideanLSH, partial(EuclideanLSH, algorithm=CENTERED)),
    COSINE: Family(_PRODUCTS, CosineLSH, partial(CosineLSH, algorithm=CENTERED)),
}


def family_of(metric: Metric) -> Family:
    """Look up a metric's tools."""
    if isinstance(metric, Rational) and metric.family != JACCARD:
        # The weights of agreement are real numbers, so no table can list these families.
        hasher = partial(SetSimilarityLSH, similarity=(*metric.agreement_weights, 0.0, 1.0))
        return Family(SetOverlapSearch, hasher, hasher)
    return _FAMILIES[metric.family]


def hashed_method(plan: Plan) -> type[HashedMethod] | None:
    """Look up the method that a plan names, or None for the exact search."""
    if plan.algorithm == "inverted":
        return RarestLists
    if plan.coder is None:
        return None
    if plan.algorithm == "tables":
        return LSHTables
    if IVFRaBitQ.suits(plan.coder.hasher):
        return IVFRaBitQ
    return NormRanging if has_ranges(plan.coder.hasher) else BinaryIVF
