"""From similar pairs to clusters: connected components, or greedy leader clustering."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.pairs import NO_ROWS
from sklearn_lsh._utils.rows import starts_of, take_runs


class Links(NamedTuple):
    """Similar pairs, with ``earlier < later``."""

    earlier: np.ndarray
    later: np.ndarray
    similarity: np.ndarray

    @classmethod
    def between(cls, one: np.ndarray, other: np.ndarray, similarity: np.ndarray) -> "Links":
        """Put the lower row of each pair first."""
        return cls(np.minimum(one, other), np.maximum(one, other), similarity)

    @classmethod
    def stack(cls, parts: Iterable["Links"]) -> "Links":
        """Put lists of links one after the other."""
        return cls(*map(np.concatenate, zip(NO_LINKS, *parts, strict=True)))

    def take(self, chosen: np.ndarray) -> "Links":
        """Pick some links, by position or by mask."""
        return Links(self.earlier[chosen], self.later[chosen], self.similarity[chosen])

    def renumbered(self, numbers: np.ndarray) -> "Links":
        """Call row ``i`` by ``numbers[i]``. The numbers rise."""
        return Links(numbers[self.earlier], numbers[self.later], self.similarity)

    def best_first(self) -> "Links":
        """Order the links by their later row, and then from the most similar earlier row."""
        return self.take(np.lexsort((self.earlier, -self.similarity, self.later)))

    def best(self) -> "Links":
        """Keep one link for each later row: to the most similar, and then the lowest."""
        ordered = self.best_first()
        return ordered.take(np.diff(ordered.later, prepend=-1) > 0)


NO_LINKS = Links(NO_ROWS, NO_ROWS, np.empty(0))


def connected_leaders(links: Links, n_rows: int) -> np.ndarray:
    """Give each row the lowest row that a chain of links reaches."""
    edges = (np.ones(len(links.later), dtype=bool), (links.earlier, links.later))
    _, labels = connected_components(sparse.csr_matrix(edges, (n_rows, n_rows)), directed=False)
    lowest = np.full(n_rows, n_rows)
    np.minimum.at(lowest, labels, np.arange(n_rows))
    return lowest[labels]


@kernel
def _follow(earlier: np.ndarray, later: np.ndarray, leaders: np.ndarray) -> None:
    for link in range(len(later)):
        if leaders[later[link]] == later[link] and leaders[earlier[link]] == earlier[link]:
            leaders[later[link]] = earlier[link]


def greedy_leaders(links: Links, n_rows: int) -> np.ndarray:
    """Give each row the most similar earlier row that is kept, or else itself."""
    ordered, leaders = links.best_first(), np.arange(n_rows)
    _follow(ordered.earlier, ordered.later, leaders)
    return leaders


#: For each ``linkage``, the function that gives every row's leader.
LINKAGES = {"connected": connected_leaders, "greedy": greedy_leaders}


def count_with_copies(links: Links, first: np.ndarray) -> int:
    """Count the pairs that :func:`with_copies` would give."""
    copies = np.bincount(first, minlength=len(first)).astype(float)
    return int(copies @ (copies - 1) / 2 + copies[links.earlier] @ copies[links.later])


def with_copies(links: Links, first: np.ndarray) -> Links:
    """Extend links between first copies to all copies, and link the copies of each row."""
    members = np.argsort(first, kind="stable")
    starts = starts_of(np.bincount(first, minlength=len(first)))
    repeated = np.flatnonzero(np.diff(starts) > 1)
    left, right = np.append(links.earlier, repeated), np.append(links.later, repeated)
    similarity = np.append(links.similarity, np.ones(len(repeated)))

    outer_starts, outer = take_runs(starts, left)
    link = np.repeat(np.arange(len(left)), np.diff(outer_starts))
    inner_starts, inner = take_runs(starts, right[link])
    link, outer = (np.repeat(array, np.diff(inner_starts)) for array in (link, outer))
    keep = (link < len(links.later)) | (outer < inner)
    one, other = members[outer[keep]], members[inner[keep]]
    earlier, later = np.minimum(one, other), np.maximum(one, other)
    order = np.lexsort((later, earlier))
    return Links(earlier[order], later[order], similarity[link[keep]][order])
