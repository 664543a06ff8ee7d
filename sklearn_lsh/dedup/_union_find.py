"""A disjoint-set forest (union-find) with path halving, whose roots are the lowest rows."""

import numpy as np

from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import frozen
from sklearn_lsh.dedup._connected_components import Links


@inline
def _root(parents: np.ndarray, row: int) -> int:
    while parents[row] != row:
        parents[row] = parents[parents[row]]
        row = parents[row]
    return row


@kernel
def _find(parents: np.ndarray, rows: np.ndarray, roots: np.ndarray) -> None:
    for i in range(len(rows)):
        roots[i] = _root(parents, rows[i])


@kernel
def _unite(
    parents: np.ndarray, counts: np.ndarray, left: np.ndarray, right: np.ndarray, joined: np.ndarray
) -> None:
    for i in range(len(left)):
        one, other = _root(parents, left[i]), _root(parents, right[i])
        low, high = min(one, other), max(one, other)
        joined[i] = low != high
        if low != high:
            parents[high], counts[low], counts[high] = low, counts[low] + counts[high], 0


def find(parents: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give the lowest row of the cluster of each of some rows."""
    roots = np.empty(len(rows), dtype=np.int64)
    _find(parents, frozen(rows, np.int64), roots)
    return roots


def unite(parents: np.ndarray, counts: np.ndarray, links: Links) -> Links:
    """Join the rows of each link in turn, and give the links that joined two clusters.

    ``counts`` has a number at each root, and those of two clusters add up.
    """
    joined = np.empty(len(links.later), dtype=bool)
    _unite(parents, counts, frozen(links.earlier, np.int64), frozen(links.later, np.int64), joined)
    return links.take(joined)
