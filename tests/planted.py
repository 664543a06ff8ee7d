"""Many pairs of rows with one chosen overlap. No two pairs share a column, so each is a trial."""

import numpy as np
from scipy import sparse


def weighted_pairs(n_pairs, left, right):
    """Repeat two vectors of weights, each time over columns of their own."""

    def repeat(weights):
        weights = np.asarray(weights, dtype=float)
        present = np.flatnonzero(weights)
        columns = np.arange(n_pairs)[:, None] * len(weights) + present
        starts = np.arange(n_pairs + 1) * len(present)
        arrays = np.tile(weights[present], n_pairs), columns.ravel(), starts
        return sparse.csr_matrix(arrays, shape=(n_pairs, n_pairs * len(weights)))

    return repeat(left), repeat(right)


def set_pairs(n_pairs, both, only_left, only_right):
    """Give pairs of runs of consecutive integers."""
    counts = only_left, both, only_right
    return weighted_pairs(n_pairs, np.repeat([1, 1, 0], counts), np.repeat([0, 1, 1], counts))


def agreements(hasher, left, right):
    """Fit to the left rows, and mark the codes on which each pair agrees."""
    return hasher.fit_transform(left) == hasher.transform(right)


def assert_rate(events, chance):
    """Allow 4.5 standard errors of independent events."""
    assert abs(events.mean() - chance) <= 4.5 * np.sqrt(chance * (1 - chance) / events.size) + 1e-12
