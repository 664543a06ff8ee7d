"""Sparse rows for the searches over posting lists, and a check against a full table."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from sklearn_lsh._utils.validation import as_rows
from sklearn_lsh.index._answers import Request
from sklearn_lsh.metrics._pairwise import all_distances
from tests.oracles import true_neighbours

VALUES = {
    "ones": lambda rng, n: np.ones(n),
    "counts": lambda rng, n: rng.geometric(0.6, n).astype(float),
    "weights": lambda rng, n: rng.uniform(0.2, 1, n),
    "signed": lambda rng, n: rng.normal(size=n),
    "of any size": lambda rng, n: np.exp(8 * rng.normal(size=n)),
}


def documents(n_rows, values="weights", width=20_000, mean_size=6, seed=0):
    """Give rows of Zipf-distributed words, among them empty rows and copies."""
    rng = np.random.default_rng(seed)
    starts = np.append(0, np.cumsum(rng.geometric(1 / mean_size, n_rows) - 1))
    columns = (width ** rng.random(starts[-1])).astype(int) - 1
    X = sparse.csr_matrix((VALUES[values](rng, starts[-1]), columns, starts), (n_rows, width))
    X.sum_duplicates()
    return X[np.where(rng.random(n_rows) < 0.1, rng.integers(50, size=n_rows), np.arange(n_rows))]


def prepared(metric, X):
    return metric.prepare(as_rows(X, metric.domain))


def check_exact(kind, metric, X, queries, ks=(1, 10, 300)):
    points, queries = prepared(metric, X), prepared(metric, queries)
    search, table = kind(metric, points), all_distances(metric, queries.rows, points.rows)
    distances, rows = true_neighbours(table, len(points))
    for k in ks:
        answers = search.search(queries, Request(k))
        assert_allclose(answers.distances.reshape(-1, k), distances[:, :k], rtol=1e-12, atol=1e-15)
        assert_array_equal(answers.pairs.rows.reshape(-1, k), rows[:, :k])
    for radius in np.quantile(distances[:, : ks[-1]], [0, 0.1, 0.6], method="lower"):
        radius = metric.widen(radius)
        answers = search.search(queries, Request(radius=radius))
        assert_array_equal(answers.pairs.rows, rows[distances <= radius])
