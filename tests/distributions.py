"""Distributions with near neighbours, and their divergences by SciPy and NumPy."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import rel_entr


def histograms(n_rows, n_bins=40, n_draws=300, seed=0):
    """Give counts drawn from mixtures of the same eight topics."""
    topics = np.random.RandomState(0).dirichlet(np.full(n_bins, 0.2), 8)
    random = np.random.RandomState(seed + 1)
    return random.poisson(n_draws * random.dirichlet(np.full(8, 0.3), n_rows) @ topics) * 1.0


def proportions(X):
    return X / X.sum(axis=1, keepdims=True)


def _summed(term):
    def oracle(X, Y, **params):
        with np.errstate(invalid="ignore"):
            return np.array(
                [np.nansum(term(p, proportions(Y), **params), 1) for p in proportions(X)]
            )

    return oracle


def _gjs(p, q, weight=0.5):
    mean = weight * p + (1 - weight) * q
    return weight * rel_entr(p, mean) + (1 - weight) * rel_entr(q, mean)


ORACLES = {
    "hellinger": lambda X, Y: cdist(proportions(X) ** 0.5, proportions(Y) ** 0.5) / 2**0.5,
    "jensenshannon": lambda X, Y: cdist(X, Y, "jensenshannon"),
    "gjs": _summed(_gjs),
    "triangular": _summed(lambda p, q: (p - q) ** 2 / (p + q)),
    "euclidean": cdist,
    "cosine": lambda X, Y: cdist(X, Y, "cosine"),
}
DIVERGENCES = [
    ("hellinger", {}),
    ("jensenshannon", {}),
    ("gjs", {"weight": 0.1}),
    ("triangular", {}),
]
METRICS = [*DIVERGENCES, ("euclidean", {}), ("cosine", {})]
