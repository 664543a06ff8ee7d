"""One answer from all the segments of a collection, without the removed rows."""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.pairs import Pairs, is_among
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._answers import EXACT, Answers, Request, merge
from sklearn_lsh.index._base import SearchMethod
from sklearn_lsh.index._index import Index, Searchable
from sklearn_lsh.index._lsh_tables import LSHTables
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.neighbors._segments import Collection
from sklearn_lsh.planning._graph import own_neighbours, suits_graph


@dataclass
class _Part:
    """The index of one segment, and how its rows are numbered."""

    index: Index
    start: int
    #: The place of each indexed row in the segment, or None if no row is skipped.
    numbers: np.ndarray | None
    #: The removed rows of the whole collection, and how many of them this index holds.
    removed: np.ndarray
    n_dead: int

    def search(self, queries: Points, request: Request) -> Answers:
        """Give the live rows that a request asks for, or as many as are candidates."""
        spare = 0
        if request.k and self.n_dead:
            expected = request.k * self.n_dead / (len(self.index) - self.n_dead + 1)
            spare = int(expected + 2 * np.sqrt(expected)) + 1
        return self._fetch(queries, request, spare)

    def _renumber(self, pairs: Pairs) -> Pairs:
        rows = pairs.rows if self.numbers is None else self.numbers[pairs.rows]
        return Pairs(pairs.starts, rows + self.start)

    def _fetch(self, queries: Points, request: Request, spare: int) -> Answers:
        """Ask for ``spare`` more than k, and for more again where too many were removed."""
        most = min(request.k + self.n_dead, len(self.index))
        k = min(request.k + spare, most) if request.k else 0
        found = self.index.search_block(queries, Request(k, request.radius), complete=False)
        answers = found._replace(pairs=self._renumber(found.pairs))
        if not self.n_dead:
            return answers
        answers = answers.where(~is_among(answers.pairs.rows, self.removed))
        short = np.flatnonzero((answers.pairs.sizes < request.k) & (found.pairs.sizes == k))
        if k == most or not len(short):
            return answers
        return answers.amended(short, self._fetch(queries[short], request, 4 * k))


def _search_parts(parts: list[_Part], queries: Points, request: Request) -> Answers:
    if not parts:
        return Answers.none(len(queries))
    found = [part.search(queries, request) for part in parts]
    answers = merge(found, request)
    was_exact = [np.minimum(each.effort[:, EXACT], 1) for each in found]
    answers.effort[:, EXACT] = np.average(was_exact, 0, [len(part.index) for part in parts])
    # Most segments hold nothing near a query, so tables are judged on the answer from all.
    tables = [part.index.method for part in parts if isinstance(part.index.method, LSHTables)]
    if not (tables and request.k):
        return answers
    is_short = tables[0].falls_short(queries, answers, request.k) & (answers.effort[:, EXACT] < 1)
    if not len(short := np.flatnonzero(is_short)):
        return answers
    exact = [replace(part, index=part.index.exactly()) for part in parts]
    return answers.amended(short, _search_parts(exact, queries[short], request))


class _Whole(Searchable):
    """The segments of a collection, searched as one."""

    def __init__(self, collection: Collection, runner: Runner, exactly: bool) -> None:
        self.metric, self.layout = collection.metric, collection.layout
        self._n_live, self._parts = collection.n_live, []
        for segment, start in zip(collection.segments, collection.starts, strict=False):
            if not segment.n_indexed:
                continue
            index = segment.index(runner).exactly() if exactly else segment.index(runner)
            numbers = segment.numbers if len(segment.skipped) else None
            low, high = collection.removed.searchsorted([start, start + segment.size])
            n_dead = int(high - low) - len(segment.skipped)
            self._parts.append(_Part(index, start, numbers, collection.removed, n_dead))

    @property
    def main_method(self) -> SearchMethod | None:
        largest = max((part.index for part in self._parts), key=len, default=None)
        return None if largest is None else largest.main_method

    def __len__(self) -> int:
        return self._n_live

    def search_block(self, queries: Points, request: Request) -> Answers:
        return _search_parts(self._parts, queries, request)


def _graph_of_segments(
    collection: Collection,
    whole: _Whole,
    rows: Rows,
    request: Request,
    recall: float,
    runner: Runner,
) -> Answers | None:
    """Build the graph of the live rows if that pays, and answer the removed ones as queries."""
    metric, removed = collection.metric, collection.removed
    if not suits_graph(metric, rows, collection.n_live, request.k, recall):
        return None
    live = np.delete(np.arange(len(rows)), removed)
    index = Index.build(metric, rows[live] if len(removed) else rows, Plan(), runner)
    parts = collection.indexes(runner)
    graph = own_neighbours(index, request.k, recall, collection.seed, runner, parts)
    if graph is None or not len(removed):
        return graph
    graph = graph._replace(pairs=Pairs(graph.pairs.starts, live[graph.pairs.rows]))
    both = Answers.stack([graph, whole.search(rows[removed], request, runner)])
    return both.take(np.argsort(np.append(live, removed)))


def search(
    collection: Collection,
    queries: Rows | None,
    request: Request,
    runner: Runner,
    exactly: bool = False,
    graph_recall: float | None = None,
) -> Answers:
    """Answer queries, or with None all the rows; ``request.k`` is at most the live rows.

    With a ``graph_recall``, the k nearest of all the rows may be found as one graph.
    """
    if collection.is_plain:
        index = collection.segments[0].index(runner)
        if graph_recall and queries is None and request.k and not exactly:
            graph = own_neighbours(index, request.k, graph_recall, collection.seed, runner)
            if graph is not None:
                return graph
        index = index.exactly() if exactly else index
        return index.search(index.points if queries is None else queries, request, runner)
    whole = _Whole(collection, runner, exactly)
    if queries is None:
        queries = collection.rows()
        if graph_recall and not exactly:
            graph = _graph_of_segments(collection, whole, queries, request, graph_recall, runner)
            if graph is not None:
                return graph
    return whole.search(queries, request, runner)
