"""Generated data, and ways to cut them into partitions."""

import os
from itertools import pairwise

import dask
import dask.array as da
import dask.bag as db
import numpy as np
from scipy import sparse

from sklearn_lsh.metrics._registry import METRICS, get_metric

_NEEDED = {"rational": {"similarity": (1, 1, 0, 2)}, "gjs": {"weight": 0.3}}
_NEEDED |= {"mahalanobis": {"VI": np.eye(40) + 0.1}, "seuclidean": {"V": np.arange(1.0, 41)}}
#: The arguments that choose each metric.
EVERY_METRIC = [{"metric": name, "metric_params": _NEEDED.get(name)} for name in METRICS]
SIMILARITIES = [each for each in EVERY_METRIC if get_metric(*each.values()).has_similarity]


def name_of(arguments):
    return arguments["metric"]


def documents(n=600, seed=0):
    """Chains of edits on both sides of a similarity of 0.8, with copies and missing texts."""
    rng = np.random.default_rng(seed)
    texts = []
    while len(texts) < n:
        words = rng.integers(10**6, size=50)
        for _ in range(rng.integers(1, 6)):
            texts += [" ".join(map(str, words))] * rng.choice([1, 1, 1, 3])
            words[rng.integers(50, size=rng.integers(1, 4))] = rng.integers(10**6)
    texts = [*texts[: n - 6], None, None, "", "!!!", "red", "red"]
    return [texts[i] for i in rng.permutation(n)]


def counts(n=300, width=40, n_centres=30, seed=0):
    """Small counts around some centres, with copies and empty rows."""
    rng = np.random.default_rng(seed)
    centres = rng.integers(1, 6, size=(n_centres, width)) * (rng.random((n_centres, width)) < 0.5)
    X = centres[rng.integers(n_centres, size=n)].astype(float)
    changed = rng.random(X.shape) < rng.choice([0, 0.05, 0.2], size=(n, 1))
    X[changed] = rng.integers(4, size=changed.sum())
    X[[5, n - 5]] = 0
    return X


def cut(data, sizes):
    return [data[start:stop] for start, stop in pairwise(np.cumsum([0, *sizes]))]


def bag(texts, sizes):
    # As arrays, because Dask looks at each member of a list in a graph.
    parts = cut(np.array(texts, dtype=object), sizes)
    return db.from_delayed([dask.delayed(np.ndarray.tolist)(part) for part in parts])


def blocks(X, sizes):
    return da.from_array(X, chunks=(tuple(sizes), X.shape[1]), asarray=False, name=False)


def csr_blocks(X, sizes):
    return blocks(sparse.csr_matrix(X), sizes)


def read_and_count(part, log, fatal=()):
    """Give a partition. The worker process dies instead at each reading numbered in ``fatal``."""
    with open(log, "a") as file:
        file.write(".")
    if os.path.getsize(log) in fatal:
        os._exit(1)
    return part
