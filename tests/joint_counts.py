"""Tables of joint counts, and mutual information loss as the textbook has it."""

import numpy as np
from scipy.special import xlogy


def word_table(n_rows, n_classes, seed=0, concentration=0.3):
    """Draw counts with heavy-tailed row sums, so with empty, equal and proportional rows."""
    rng = np.random.default_rng(seed)
    shares = rng.dirichlet(np.full(n_classes, concentration), n_rows)
    return rng.poisson(shares * rng.lognormal(2.5, 1.5, (n_rows, 1))).astype(np.float64)


def textbook_losses(X, Y, total=None):
    def k(a, b):
        return xlogy(a + b, a + b) - xlogy(a, a) - xlogy(b, b)

    X, Y = np.asarray(X, dtype=float)[:, None], np.asarray(Y, dtype=float)[None]
    return (k(X.sum(axis=2), Y.sum(axis=2)) - k(X, Y).sum(axis=2)) / (total or Y.sum())


def as_column(table):
    """Give one column of values, and labels, whose joint counts are the table."""
    cells = np.repeat(np.arange(table.size), table.ravel().astype(np.int64))
    return cells[:, None] // table.shape[1], cells % table.shape[1]
