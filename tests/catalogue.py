"""Every public estimator, in each form that the shared suites try."""

import inspect

from sklearn import config_context
from sklearn.base import BaseEstimator, clone

import sklearn_lsh as lsh


def _parts():
    return [
        ("sets", lsh.MinHashTransformer(), slice(None)),
        ("symbols", lsh.HammingLSH(), [0]),
    ]


#: The arguments of each form. An estimator that is not listed is tried with its defaults.
FORMS = {
    "MinHashTransformer": lambda: [
        {},
        {"weighted": True},
        {"algorithm": "one_permutation"},
    ],
    "SparseHashTransformer": lambda: [{}, {"algorithm": "direct"}],
    "KreinMILTransformer": lambda: [{}, {"encode": "features"}],
    "HellingerLSH": lambda: [{}, {"algorithm": "centered_simhash"}],
    "EuclideanLSH": lambda: [{}, {"algorithm": "centered_simhash"}],
    "CosineLSH": lambda: [{}, {"algorithm": "centered_simhash"}],
    "SetSimilarityLSH": lambda: [
        {"similarity": (1, 1, 0, 2)},
        {"similarity": (1, 0, 0.5, 2), "alpha": 0.5},
    ],
    "AmplifiedLSH": lambda: [{"hasher": lsh.MinHashTransformer(), "function": (0.1, 0.3, 0.4)}],
    "ProductLSH": lambda: [{"hashers": _parts()}],
    "MixtureLSH": lambda: [{"hashers": _parts(), "weights": (0.75, 0.25)}],
    "LSHNeighbors": lambda: [
        {},
        {"K": 2, "L": 8},
        {"algorithm": "sketch"},
        {"radius": 0.5, "algorithm": "tables"},
        {"metric": "hamming"},
        {"metric": "weighted_jaccard"},
        {"metric": "jensenshannon"},
        {"metric": "cosine"},
        {"metric": "correlation"},
        {"metric": "sqeuclidean"},
        {"metric": "hamming", "K": 2, "L": 8},
        {"metric": "mil"},
        {"metric": "inner_product"},
        {"metric": "krein", "metric_params": {"split": 1}},
        {"metric": "manhattan"},
    ],
    "LSHNeighborsClassifier": lambda: [{}, {"metric": "euclidean", "weights": "distance"}],
    "LSHNeighborsRegressor": lambda: [{}, {"metric": "euclidean"}],
    "Deduplicator": lambda: [{}, {"metric": "hamming", "linkage": "greedy", "K": 2}],
}


def public_estimators():
    """Give a seeded, unfitted instance of each form of each estimator in ``__all__``."""
    found = []
    for name in lsh.__all__:
        kind = getattr(lsh, name)
        if not (inspect.isclass(kind) and issubclass(kind, BaseEstimator)):
            continue
        seed = {"random_state": 0} if "random_state" in inspect.signature(kind).parameters else {}
        found += [kind(**arguments, **seed) for arguments in FORMS.get(name, lambda: [{}])()]
    return found


def public_hashers():
    hashers = [each for each in public_estimators() if hasattr(each, "collision_probability")]
    return [each for each in hashers if each.encode != "features"]


def label(estimator):
    """Name a form in the id of a test."""
    with config_context(print_changed_only=True):
        return "".join(repr(estimator).split()).replace("random_state=0", "").replace(",)", ")")


def variant(estimator, **changes):
    """Give an unfitted copy with other parameters."""
    return clone(estimator).set_params(**changes)
