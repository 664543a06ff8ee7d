"""One answer from all the segments of a collection, among the rows that are allowed."""

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._answers import Answers, Request, merge
from sklearn_lsh.index._index import Index, Searchable
from sklearn_lsh.index._method import SearchMethod
from sklearn_lsh.index._parts import Part, short_queries
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index.graph._draft import suits_graph
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.neighbors._segments import Collection
from sklearn_lsh.planning._planner import own_neighbours


class _Whole(Searchable):
    """The segments of a collection, searched as one."""

    def __init__(self, collection: Collection, parts: list[Part]) -> None:
        self.metric, self.layout = collection.metric, collection.layout
        self._plan, self.parts = collection.plan, parts

    def main_method(self, request: Request) -> SearchMethod | None:
        return max(self.parts, key=len).main_method(request) if self.parts else None

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    def search_block(self, queries: Points, request: Request) -> Answers:
        if not self.parts:
            return Answers.none(len(queries))
        answers = merge([part.search_block(queries, request) for part in self.parts], request)
        short = short_queries(self._plan, self.metric, queries.rows, answers, request.k)
        if not len(short):
            return answers
        again = [part.exactly().search_block(queries[short], request) for part in self.parts]
        return answers.amended(short, merge(again, request))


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
    parts = [part.index for part in whole.parts]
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
    allowed: np.ndarray | None = None,
) -> Answers:
    """Answer queries, or with None all the rows, among the live rows that a mask allows.

    ``request.k`` is at most their number. With a ``graph_recall``, the k nearest of all rows may
    be found as one graph.
    """
    if queries is None and not len(collection):
        return Answers.none(0)
    if collection.is_plain and allowed is None:
        index = collection.segments[0].index(runner)
        index = index.exactly() if exactly else index
        if graph_recall and queries is None and request.k:
            graph = own_neighbours(index, request.k, graph_recall, collection.seed, runner)
            if graph is not None:
                return graph
        return index.search(index.points if queries is None else queries, request, runner)
    if allowed is None:
        parts = collection.parts(runner)
    else:
        parts = collection.parts_among(
            allowed, len(collection if queries is None else queries), runner
        )
    whole = _Whole(collection, [part.exactly() for part in parts] if exactly else parts)
    if queries is None:
        queries = collection.rows()
        if graph_recall:
            graph = _graph_of_segments(collection, whole, queries, request, graph_recall, runner)
            if graph is not None:
                return graph
    return whole.search(queries, request, runner)
