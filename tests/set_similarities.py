"""Sets at many levels of similarity, and the closed forms that hashes of them must follow."""

import numpy as np
from scipy import stats

_SPANS = [(0, 0), (0, 24), (0, 23), (1, 24), (0, 12), (0, 11), (2, 14), (8, 20), (12, 24), (5, 6)]
#: Runs of 24 columns, the empty one, the full one and nearly full ones among them.
SETS = np.array([[start <= i < stop for i in range(24)] for start, stop in _SPANS], dtype=float)
SETS.flags.writeable = False


def similarity(X, weights, alpha=1.0, n_features=None):
    """Give the root similarity of all pairs of dense rows, from its definition."""
    x, y, z, z_prime = weights
    present = np.asarray(X) != 0
    both = (present[:, None] & present).sum(axis=2)
    differ = (present[:, None] ^ present).sum(axis=2)
    agree = x * both + y * (float(n_features or present.shape[1]) - both - differ)
    below = agree + z_prime * differ
    ratio = np.divide(agree + z * differ, below, out=np.ones(both.shape), where=below > 0)
    return 1 - (1 - ratio) ** alpha


def jaccard(X):
    return similarity(X, (1, 0, 0, 1))


def assert_law(hasher, X, expected, tol=0.0):
    """Check the stated chances against a closed form, and the collisions against those chances.

    A cut may raise a chance by ``tol``. A fair hash fails once in a million pairs.
    """
    chance = hasher.fit(X).collision_probability(X)
    assert (chance >= expected - 1e-9).all(), (chance - expected).min()
    assert (chance <= expected + tol + 1e-9).all(), (chance - expected).max()
    seen = (hasher.transform_queries(X)[:, None] == hasher.transform(X)).sum(axis=2)
    least, most = stats.binom.interval(1 - 1e-6, hasher.n_hashes, chance)
    assert ((least <= seen) & (seen <= most)).all(), (seen / hasher.n_hashes - chance).round(3)
