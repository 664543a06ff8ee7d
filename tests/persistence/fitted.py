"""Every public estimator, fitted to a few rows, and what it answers."""

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import get_tags

import sklearn_lsh as lsh
from tests.catalogue import public_estimators

TEXTS = ["Ünïcode ﬁts; ACGT acgtn GATTACA", "the cat sat on the mat", "The cat sat on a mat", ""]

# RandomState's streams are frozen, so these rows are the same for ever.
_random = np.random.RandomState(0)
_prototypes = _random.randint(1, 6, (8, 12)) * (_random.rand(8, 12) < 0.6)
ROWS = _prototypes[np.arange(48) % 8] + 1.0 * (_random.rand(48, 12) < 0.1)
LABELS = _random.randint(3, size=48)


def forms():
    """Give unfitted estimators that between them reach every kind of stored state."""
    search = [
        {"metric": "jensenshannon", "algorithm": "sketch"},
        {"metric": "dice", "algorithm": "sketch"},
        {"metric": "euclidean", "algorithm": "tables"},
        {"metric": "gjs", "metric_params": {"weight": 0.3}},
        {"hasher": lsh.SparseHashTransformer(), "K": 4, "L": 6},
    ]
    return [
        *public_estimators(),
        *(lsh.ShingleVectorizer(analyzer) for analyzer in ("char", "dna", "tokens")),
        *(lsh.ShingleVectorizer(analyzer) for analyzer in ("multilingual", "protein")),
        lsh.MinHashTransformer(n_bits=3, encode="packed", random_state=0),
        *(lsh.LSHNeighbors(**settings, random_state=0) for settings in search),
    ]


def inputs(estimator):
    if get_tags(estimator).input_tags.two_d_array:
        return ROWS
    return [[*text.split(), 7] for text in TEXTS] if estimator.analyzer == "tokens" else TEXTS


def fit(estimator):
    estimator = clone(estimator)
    if not hasattr(estimator, "partial_fit"):
        return estimator.fit(inputs(estimator), LABELS)
    if hasattr(estimator, "predict"):
        return estimator.fit(ROWS[:30], LABELS[:30]).partial_fit(ROWS[30:], LABELS[30:])
    estimator.fit(ROWS[:30]).partial_fit(ROWS[30:])
    return estimator.remove([3, 40]) if hasattr(estimator, "remove") else estimator


def answers(estimator):
    """Give arrays that show how a fitted estimator behaves."""
    if hasattr(estimator, "pairs"):
        return [estimator.labels_, estimator.keep_, *estimator.pairs()]
    X = inputs(estimator)
    if hasattr(estimator, "predict"):
        return [estimator.predict(X[:6] + (X[6:12] > 4))]
    results = [estimator.transform(X[:6])]
    if hasattr(estimator, "transform_queries"):
        results.append(estimator.transform_queries(sparse.csr_matrix(X[:2])))
    parts = [[r.indptr, r.indices, r.data] if sparse.issparse(r) else [r] for r in results]
    return [np.asarray(array) for part in parts for array in part]
