"""Fitted rows and queries that are unlike each other, for each family of metrics."""

import numpy as np
from scipy import sparse

N_QUERIES = 400


def draw(n_rows, rng, shift=0.0):
    """Give hidden vectors in overlapping clusters; ``shift`` moves them off every cluster."""
    centres = np.random.default_rng(1).normal(size=(30, 8))
    return centres[rng.integers(30, size=n_rows)] + rng.normal(size=(n_rows, 8)) * (0.7 + shift)


def shown(metric, hidden):
    """Turn hidden vectors into rows that suit a metric, so that near ones stay near."""
    width = {"jaccard": 300, "dice": 300, "sparse cosine": 300, "mil": 8}.get(metric, 48)
    values = hidden @ np.random.default_rng(2).normal(size=(8, width)) / 4
    if metric in ("jaccard", "dice"):
        return values >= np.sort(values)[:, [-30]]
    if metric == "sparse cosine":
        return sparse.csr_matrix(np.maximum(values - np.sort(values)[:, [-31]], 0))
    if metric == "hamming":
        return np.floor(values * 1.5).astype(np.int64)
    return values if metric in ("cosine", "euclidean") else np.exp(values)


def repeated(metric, n_rows=3000, seed=0):
    rng = np.random.default_rng(seed)
    rows = np.repeat(draw(n_rows // 3, rng), 3, axis=0)
    return shown(metric, rows), shown(metric, draw(N_QUERIES, rng))


def bootstrap(metric, n_rows=3000, seed=0):
    rng = np.random.default_rng(seed)
    rows = draw(n_rows // 2, rng)[rng.integers(n_rows // 2, size=n_rows)]
    return shown(metric, rows), shown(metric, draw(N_QUERIES, rng))


def noisy_copies(metric, n_rows=3000, seed=0, n_copies=6):
    rng = np.random.default_rng(seed)
    rows = np.repeat(draw(n_rows // n_copies, rng), n_copies, axis=0)
    rows += rng.normal(size=rows.shape) * 0.04
    return shown(metric, rows), shown(metric, draw(N_QUERIES, rng))


def many_copies(metric, n_rows=3000, seed=0):
    return noisy_copies(metric, n_rows, seed, n_copies=30)


def elsewhere(metric, n_rows=3000, seed=0):
    rng = np.random.default_rng(seed)
    return shown(metric, draw(n_rows, rng)), shown(metric, draw(N_QUERIES, rng, 1.5))


def drifting(metric, n_rows=3000, seed=0):
    """The rows come in the order of their drift, and the queries from all of it."""
    rng = np.random.default_rng(seed)
    rows, queries = draw(n_rows, rng), draw(N_QUERIES, rng)
    for each in (rows, queries):
        each[:, 0] += np.linspace(0, 10, len(each))
    return shown(metric, rows), shown(metric, queries)
