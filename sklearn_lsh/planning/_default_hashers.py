"""The hashers that serve each family of metrics, unless the user names one."""

from collections.abc import Callable, Hashable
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
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._embedding import COSINE, EUCLIDEAN, HELLINGER
from sklearn_lsh.metrics._hamming import HAMMING
from sklearn_lsh.metrics._mil import MIL
from sklearn_lsh.metrics._sets import JACCARD, Rational
from sklearn_lsh.metrics._weighted import WEIGHTED_JACCARD


class Hashers(NamedTuple):
    """Makes the hasher for each of two algorithms."""

    tables: Callable[[], Any]
    sketch: Callable[[], Any]


_WEIGHTED_MINHASH = partial(MinHashTransformer, weighted=True)
_BY_FAMILY: dict[Hashable, Hashers] = {
    JACCARD: Hashers(MinHashTransformer, MinHashTransformer),
    WEIGHTED_JACCARD: Hashers(_WEIGHTED_MINHASH, _WEIGHTED_MINHASH),
    HAMMING: Hashers(HammingLSH, HammingLSH),
    MIL: Hashers(KreinMILTransformer, KreinMILTransformer),
    HELLINGER: Hashers(HellingerLSH, partial(HellingerLSH, algorithm=CENTERED)),
    EUCLIDEAN: Hashers(EuclideanLSH, partial(EuclideanLSH, algorithm=CENTERED)),
    COSINE: Hashers(CosineLSH, partial(CosineLSH, algorithm=CENTERED)),
}


def default_hashers(metric: Metric) -> Hashers | None:
    """Look up a metric's hashers, or give None if no hash suits it."""
    if isinstance(metric, Rational) and metric.family != JACCARD:
        # The weights of agreement are real numbers, so no table can list these families.
        hasher = partial(SetSimilarityLSH, similarity=(*metric.agreement_weights, 0.0, 1.0))
        return Hashers(hasher, hasher)
    return _BY_FAMILY.get(metric.family)
