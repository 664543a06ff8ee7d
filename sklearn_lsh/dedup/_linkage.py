"""Single linkage and leader clustering that do not list the pairs within a cluster.

Both give the clusters that the list of all similar pairs would, with one link for each dropped
row. A crowd, a great many rows that are all similar, takes linear time and memory: queries go in
random order and in growing blocks, so its first few members reveal it, wherever it lies.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.mixing import STEP, mix_array
from sklearn_lsh._utils.pairs import NO_ROWS, is_among
from sklearn_lsh.dedup._connected_components import (
    NO_LINKS,
    Links,
    connected_leaders,
    greedy_leaders,
)
from sklearn_lsh.dedup._row_store import Finder, PairSearch
from sklearn_lsh.dedup._union_find import find, unite

Result = TypeVar("Result")

#: A cluster of more rows than this is a crowd.
_CROWD = 256
#: The links for each row that greedy linkage may hold before it takes the rows by halves.
_LINKS_EACH = 4
#: So few pairs cost less to list than to avoid.
_FEW_PAIRS = 2**16
#: The pairs that may be listed before anything is known of the rows.
_FIRST_PAIRS = 2**13
_GROWTH, _LARGEST_BLOCK = 4, 2**16
_NOT_YET = np.iinfo(np.int64).max


def in_growing_blocks(
    step: Callable[[np.ndarray], Result], queries: np.ndarray, n_rows: int, runner: Runner | None
) -> list[Result]:
    """Deal queries at random into sorted blocks, of which the first can have but few answers.

    The steps run one after the other. With a ``runner`` their progress is shown.
    """
    size, edges = max(_FIRST_PAIRS // max(n_rows, 1), 1), [0]
    while edges[-1] < len(queries):
        edges.append(edges[-1] + size)
        size = min(size * _GROWTH, _LARGEST_BLOCK)
    shuffled = queries[np.argsort(mix_array(queries.astype(np.uint64) + STEP))]
    blocks = [np.sort(shuffled[start:stop]) for start, stop in pairwise(edges)]
    if runner is None:
        return [step(block) for block in blocks]
    return Runner(1, runner.verbose).map(step, blocks, "Searching")


def link_connected(
    search: PairSearch,
    queries: np.ndarray,
    rows: np.ndarray,
    leaders: np.ndarray,
    whole: Finder | None = None,
    runner: Runner | None = None,
) -> Links:
    """Join each query to the rows that are similar to it, and give the links that this took.

    ``queries`` and ``rows`` are sorted, and either all the queries are among the rows or none is.
    ``leaders`` has the first row of each row's cluster, and is brought up to date. ``whole``
    spares ``search`` the indexing of all the rows.
    """
    forest = _Forest(search, leaders)
    forest.join(_links_to_crowds(search, queries, rows, leaders))
    tasks = forest.search(queries, rows, whole, runner)
    while tasks:
        tasks += forest.search(*tasks.pop())
    leaders[:] = find(leaders, np.arange(len(leaders)))
    return Links.stack(forest.links)


def _links_to_crowds(
    search: PairSearch, queries: np.ndarray, rows: np.ndarray, leaders: np.ndarray
) -> Links:
    """Compare queries with the first row of each crowd that earlier batches have formed."""
    if len(rows) - len(queries) <= _CROWD:
        return NO_LINKS
    is_crowd = np.bincount(leaders[rows], minlength=len(leaders)) > _CROWD
    return best_links(search, queries, rows[is_crowd[rows]])


class _Forest:
    """Clusters as they grow, and the links that span them."""

    def __init__(self, search: PairSearch, parents: np.ndarray) -> None:
        self.among, self.parents = search.among, parents
        self.links: list[Links] = []
        #: At each root, how many rows of the current search its cluster has.
        self.counts = np.zeros(len(parents), dtype=np.int64)
        #: When each row was a query in the current search. A pair is left to the first of the two.
        self.turns = np.full(len(parents), _NOT_YET)
        self.n_asked = 0

    def join(self, links: Links) -> None:
        """Unite clusters, and keep the links that it took."""
        self.links.append(unite(self.parents, self.counts, links))

    def search(
        self,
        queries: np.ndarray,
        rows: np.ndarray,
        whole: Finder | None = None,
        runner: Runner | None = None,
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Search for the queries outside crowds, and give the searches that remain."""
        if not len(queries) or not len(rows):
            return []
        finder = cache(partial(self.among, rows)) if whole is None else lambda: whole
        np.add.at(self.counts, find(self.parents, rows), 1)

        def ask(block: np.ndarray) -> None:
            self.turns[block] = self.n_asked + np.arange(len(block))
            self.n_asked += len(block)
            for links in finder()(block, self._wanted) if len(block) else ():
                self.join(links)

        def ask_or_defer(block: np.ndarray) -> np.ndarray:
            is_crowded = self._n_joined(block) > _CROWD
            ask(block[~is_crowded])
            return block[is_crowded]

        waiting = in_growing_blocks(ask_or_defer, queries, len(rows), runner)
        crowded = np.sort(np.concatenate(waiting))
        if self._n_joined(crowded).sum() <= len(rows) + _FEW_PAIRS:  # Cheaper than another index.
            ask(crowded)
            crowded = NO_ROWS
        self.counts[find(self.parents, rows)] = 0
        rows = rows[self.turns[rows] == _NOT_YET]
        self.turns[queries] = _NOT_YET
        return self._split(crowded, rows) if len(crowded) else []

    def _n_joined(self, queries: np.ndarray) -> np.ndarray:
        return self.counts[find(self.parents, queries)]

    def _wanted(self, queries: np.ndarray, rows: np.ndarray) -> np.ndarray:
        is_apart = find(self.parents, queries) != find(self.parents, rows)
        return is_apart & (self.turns[queries] < self.turns[rows])

    def _split(self, queries: np.ndarray, rows: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Halve the crowds, so that in the end none is searched for its own members."""
        own = find(self.parents, queries)
        crowds = np.unique(own)
        half = crowds[: (len(crowds) + 1) // 2]
        asks, is_inside = is_among(own, half), is_among(find(self.parents, rows), half)
        tasks = [
            (queries[~asks], rows[~is_inside]),
            (queries[asks], rows[~is_inside]),
            # A row that is a query too meets these in the search above.
            (queries[~asks], rows[is_inside & ~is_among(rows, queries)]),
        ]
        return [(queries[asks], rows[is_inside]), *tasks] if len(half) > 1 else tasks


def link_greedy(
    search: PairSearch,
    queries: np.ndarray,
    rows: np.ndarray,
    leaders: np.ndarray,
    whole: Finder | None = None,
    runner: Runner | None = None,
) -> Links:
    """Link each query to the most similar earlier row that is kept, if there is one.

    The arguments are those of :func:`link_connected`. The queries are the last of the rows.
    """
    if not len(queries):
        return NO_LINKS
    older = rows[: np.searchsorted(rows, queries[0])]
    older = older[leaders[older] == older]
    links = finder = None
    if not len(_links_to_crowds(search, queries, rows, leaders).later):
        finder = whole or search.among(np.append(older, queries))
        links = _few_links(finder, queries, len(rows), leaders, runner)
    if links is None:
        found = [best_links(search, queries, older)]
        rest = _without(queries, found[0])
        finder = finder if finder and len(rest) == len(rows) else search.among(rest)
        components = np.arange(len(leaders))
        link_connected(search, rest, rest, components, finder, runner)
        heads, rest = _peel(finder, rest, components, found)
        del finder
        kept = np.sort(np.append(heads, _kept(search, rest, leaders, found)))
        # A row that was dropped for one kept row may be more like another.
        n_kept = np.bincount(components[kept], minlength=len(leaders))
        unsure = queries[(n_kept[components[queries]] != 1) & ~is_among(queries, kept)]
        links = Links.stack([*found, best_links(search, unsure, kept)]).best()
    else:
        links = _from_kept(links)
    leaders[links.later] = links.earlier
    return links


def _peel(
    finder: Finder, rows: np.ndarray, components: np.ndarray, found: list[Links]
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the first row of each connected component and drop those like it, while that pays.

    Gives the kept rows and the undecided ones, and adds a link for each other one to ``found``.
    """
    kept, is_open = [NO_ROWS], np.zeros(len(components), dtype=bool)
    is_open[rows], n_before = True, np.inf
    while 0 < len(rows) < n_before * 7 / 8:
        _, firsts, sizes = np.unique(components[rows], return_index=True, return_counts=True)
        kept.append(rows[firsts])
        is_open[kept[-1]] = False
        heads = np.sort(kept[-1][sizes > 1])
        links = Links.stack(finder(heads, lambda asked, met: is_open[met] & (met > asked)))
        found.append(links)
        is_open[links.later] = False
        n_before, rows = len(rows), rows[is_open[rows]]
    return np.concatenate(kept), rows


def _few_links(
    finder: Finder,
    queries: np.ndarray,
    n_rows: int,
    leaders: np.ndarray,
    runner: Runner | None = None,
) -> Links | None:
    """Give the links to earlier rows that are not yet dropped, unless a crowd shows."""
    found, room = [], float(_FIRST_PAIRS)

    def gather(block: np.ndarray) -> None:
        nonlocal room
        if room < 0:
            return
        room += len(block) * (_LINKS_EACH + (_FEW_PAIRS + n_rows) / len(queries))
        for links in finder(block, np.greater):
            if (room := room - len(links.later)) < 0:
                return
            found.append(links.take(leaders[links.earlier] == links.earlier))

    in_growing_blocks(gather, queries, n_rows, runner)
    return None if room < 0 else Links.stack(found)


def _from_kept(links: Links) -> Links:
    """Run the greedy rule, and keep the link from each dropped row to its leader."""
    ends, which = np.unique(np.append(links.earlier, links.later), return_inverse=True)
    earlier, later = which.reshape(2, -1)
    leaders = greedy_leaders(Links(earlier, later, links.similarity), len(ends))
    return links.take(leaders[later] == earlier)


def _without(rows: np.ndarray, links: Links) -> np.ndarray:
    return rows[~is_among(rows, np.sort(links.later))]


def _kept(
    search: PairSearch, rows: np.ndarray, leaders: np.ndarray, found: list[Links]
) -> np.ndarray:
    """Give the rows that the greedy rule keeps, and add a link for each other one to ``found``.

    The kept rows of the first half rid the second half of the crowds that both have.
    """
    kept: list[np.ndarray] = []
    for half in np.array_split(rows, 2):
        if kept:
            found.append(best_links(search, half, kept[0]))
            half = _without(half, found[-1])
        links = _few_links(search.among(half), half, len(half), leaders) if len(half) else NO_LINKS
        if links is None:
            kept.append(_kept(search, half, leaders, found))
        else:
            found.append(_from_kept(links))
            kept.append(_without(half, found[-1]))
    return np.concatenate(kept)


def best_links(
    search: PairSearch, queries: np.ndarray, rows: np.ndarray, runner: Runner | None = None
) -> Links:
    """Link each query to the most similar of the rows before it, if any is similar."""
    if not len(queries) or not len(rows):
        return NO_LINKS
    finder = search.among(rows)

    def best(block: np.ndarray) -> Links:
        return Links.stack(links.best() for links in finder(block, np.greater))

    return Links.stack(in_growing_blocks(best, queries, len(rows), runner)).best()


def best_matches_among(
    search: PairSearch, nearest: PairSearch, queries: np.ndarray, rows: np.ndarray, may_miss: bool
) -> Links:
    """Do the same for queries that all come after the rows, without listing a crowd's pairs.

    ``nearest`` links a query to its most similar row alone, and takes over once a crowd shows. If
    it ``may_miss``, the queries that it leaves unlinked are searched in full.
    """
    if not len(queries) or not len(rows):
        return NO_LINKS
    finder, is_crowded = search.among(rows), False
    nearest_finder = cache(partial(nearest.among, rows))

    def best(block: np.ndarray) -> Links:
        nonlocal is_crowded
        found, room = [], _FIRST_PAIRS // 2 + _CROWD // 4 * len(block)
        for links in () if is_crowded else finder(block, np.greater):
            if is_crowded := (room := room - len(links.later)) < 0:
                break
            found.append(links.best())
        if is_crowded:
            found = [Links.stack(nearest_finder()(block, np.greater))]
            if may_miss and len(rest := _without(block, found[0])):
                found += [links.best() for links in finder(rest, np.greater)]
        return Links.stack(found)

    return Links.stack(in_growing_blocks(best, queries, len(rows), None)).best()


#: For each ``linkage``, the function that extends the clusters by more rows.
LINKERS: dict[str, Callable[..., Links]] = {"connected": link_connected, "greedy": link_greedy}


def link_rows(
    linkage: str, search: PairSearch, rows: np.ndarray, n_rows: int, runner: Runner | None = None
) -> Links:
    """Cluster some of ``n_rows`` rows, and give one link for each that is dropped."""
    return LINKERS[linkage](search, rows, rows, np.arange(n_rows), None, runner)


def matches_of(links: Links, n_rows: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each row's leader, the next row on its way there or -1, and how similar that is."""
    leaders = connected_leaders(links, n_rows)
    # One more row, linked to each leader of others, makes the forest a single tree.
    roots = np.unique(leaders[links.later])
    ends = np.append(links.earlier, roots), np.append(links.later, np.full(len(roots), n_rows))
    tree = sparse.csr_matrix((np.ones(len(ends[0])), ends), (n_rows + 1, n_rows + 1))
    parents = breadth_first_order(tree, n_rows, directed=False)[1]
    is_forward = parents[links.later] == links.earlier
    dropped = np.where(is_forward, links.later, links.earlier)
    matched, similarity = np.full(n_rows, -1), np.zeros(n_rows)
    matched[dropped], similarity[dropped] = parents[dropped], links.similarity
    return leaders, matched, similarity
