"""The one table of search methods."""

from sklearn_lsh.index._method import ApproximateMethod, ExactMethod
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index.binary_ivf._search import BinaryIVF
from sklearn_lsh.index.exact._brute_force import BruteForce
from sklearn_lsh.index.exact._containment import ContainmentSearch
from sklearn_lsh.index.exact._hamming import BitmapScan, ValueOverlapSearch
from sklearn_lsh.index.exact._inner_products import InnerProductSearch
from sklearn_lsh.index.exact._max_inner_product import MaxInnerProductSearch
from sklearn_lsh.index.exact._mutual_information import MILSearch
from sklearn_lsh.index.exact._quantised_manhattan import QuantisedManhattan
from sklearn_lsh.index.exact._weighted_overlap import WeightedOverlapSearch
from sklearn_lsh.index.exact.l2_prefix._search import L2PrefixSearch
from sklearn_lsh.index.exact.max_score._search import MaxScoreSearch
from sklearn_lsh.index.exact.set_overlap._search import SetOverlapSearch
from sklearn_lsh.index.graph._draft import WholeGraph
from sklearn_lsh.index.norm_ranging._search import NormRanging
from sklearn_lsh.index.rabitq._search import IVFRaBitQ, LiftedRaBitQ
from sklearn_lsh.index.tables._search import LSHTables
from sklearn_lsh.metrics._base import Metric, Points

#: Where none of these suits, :class:`BruteForce` serves.
EXACT: list[type[ExactMethod]] = [
    SetOverlapSearch,
    BitmapScan,
    ValueOverlapSearch,
    InnerProductSearch,
    MaxScoreSearch,
    L2PrefixSearch,
    WeightedOverlapSearch,
    ContainmentSearch,
    MILSearch,
    MaxInnerProductSearch,
    QuantisedManhattan,
]
#: In the order in which they bid. A stored plan is for the first that follows it.
APPROXIMATE: list[type[ApproximateMethod]] = [
    LSHTables,
    IVFRaBitQ,
    LiftedRaBitQ,
    NormRanging,
    BinaryIVF,
]
#: These bid against one query for each row, when the neighbours of all the rows are wanted.
GRAPHS = [WholeGraph]


def exact_methods(metric: Metric, points: Points) -> list[type[ExactMethod]]:
    """List the exact methods that suit some points."""
    return [kind for kind in EXACT if kind.suits(metric, points)] or [BruteForce]


def method_of(plan: Plan) -> type[ApproximateMethod] | None:
    """Look up the method that a plan is for, or None for the exact search."""
    return next((kind for kind in APPROXIMATE if kind.follows(plan)), None)


def algorithms() -> tuple[str, ...]:
    """Give the names that a plan can have."""
    return *dict.fromkeys(kind.algorithm for kind in APPROXIMATE), "exact"
