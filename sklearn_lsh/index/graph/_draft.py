"""Whether to build the neighbour graph of all rows by its own method, and when to stop.

A sample of rows, whose true neighbours are known, is checked after each piece of work. Rows that
the graph serves badly are left to the index, so work that falls short is not wasted.
"""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows, Rows
from sklearn_lsh.index._answers import EXACT, STEPS, Answers, Request, verify
from sklearn_lsh.index._costs import GRAPH, pair_steps
from sklearn_lsh.index._method import Draft
from sklearn_lsh.index.graph._cells import Carving, nearest_leaders
from sklearn_lsh.index.graph._far_rows import serve_far_rows
from sklearn_lsh.index.graph._folded_sets import SetFolder
from sklearn_lsh.index.graph._graph import TURNS, Graph
from sklearn_lsh.index.graph._join import Codes, Encoder
from sklearn_lsh.index.graph._lists import MAX_ROWS, STEP
from sklearn_lsh.index.graph._quantised import Quantiser
from sklearn_lsh.index.graph._sample import GraphSample, is_only_bounded, sample_size
from sklearn_lsh.metrics._base import Metric, OverlapMetric, Points
from sklearn_lsh.metrics._vectors import EmbeddedMetric

if TYPE_CHECKING:
    from sklearn_lsh.index._index import Index

#: With fewer rows, or a search of fewer steps in all, a graph would not repay its compilation.
_LEAST_ROWS, _LEAST_STEPS = 10_000, 5e8
_MOST_NEIGHBOURS = 256
#: Forecasts are rough, so a graph must win by this much.
_BONUS = 1.15
_CELL_STEPS, _CELL_SIZES = 1000, (128, 512)
#: The pilot has one leader in so many rows.
_PILOT_CELL = 64
#: The whole work, in carvings, for each round that the pilot's cells would need.
_CARVINGS = 1.25
#: The pilot of an easy job misses less than this.
_EASY = 0.25
#: The neighbours of a row that meet in the descent, whose work grows with the square: at least,
#: at most for a hard job, and at most. A job gets so many for each carving that it needs.
_LEAST_WIDTH, _HARD_WIDTH, _MOST_WIDTH, _WIDTH_PER_CARVING = 16, 32, 48, 7


def suits_graph(metric: Metric, layout: Rows, n_rows: int, k: int, recall: float) -> bool:
    """Tell, without a look at the rows, whether a graph might be built."""
    is_dense = isinstance(layout, DenseRows) and isinstance(metric, EmbeddedMetric)
    if not (is_dense or isinstance(metric, OverlapMetric)):
        return False
    if not (2 <= k <= _MOST_NEIGHBOURS and recall < 1):
        return False
    return max(_LEAST_ROWS, 8 * sample_size(k, recall)) <= n_rows < MAX_ROWS


class WholeGraph:
    """Joins the rows of overlapping cells, and refines their lists by NN-descent."""

    name = "Overlapping cells and NN-descent"

    @staticmethod
    def draft(
        index: "Index", k: int, recall: float, seed: int, runner: Runner, parts: Sequence["Index"]
    ) -> Draft | None:
        """Bid for the ``k`` nearest rows of each row, if that beats a query for each."""
        n_rows = len(index)
        if not suits_graph(index.metric, index.layout, n_rows, k, recall):
            return None
        probes = choose_rows(seed, "graph probes", n_rows, 256)
        queries = index.points[probes[::4]]
        by_queries = sum(_query_steps(part, queries, k) for part in parts or [index])
        if by_queries * n_rows < _LEAST_STEPS:
            return None
        length, encoder = _list_length(index, k), _encoder(index, probes)
        codes = encoder.encode(probes)[0]
        carving = _carving(codes, length)
        carve_cost, budget = (
            carving.cost(codes, n_rows),
            by_queries / _BONUS - _fixed_cost(index, k, recall),
        )
        if carve_cost > budget:
            return None
        encoder, missed = _pilot(index, encoder, probes[:: 2 + k // 32], k, seed)
        n_carvings = _CARVINGS * _rounds(missed, 0.8 * (1 - recall))
        if n_carvings * carve_cost > budget:
            return None
        # More cells and a wider descent slow an easy job down, but a hard one stalls without them.
        carving = carving if missed < _EASY else carving._replace(fanouts=(4, 2))
        width = (
            int(np.clip(_WIDTH_PER_CARVING * n_carvings, _LEAST_WIDTH, _HARD_WIDTH)) // STEP * STEP
        )
        width, length = max(width, min(length // 2, _MOST_WIDTH)), max(length, width)

        def build() -> Answers | None:
            sample = GraphSample(index, encoder, k, recall, seed, runner)
            graph = Graph(encoder, n_rows, length, seed, runner)
            finish = _query_steps(index, queries, k) if parts else by_queries
            outcome = _refine(graph, sample, carving, width, by_queries * n_rows, finish * n_rows)
            graph.finish()
            return None if outcome is None else _answers(index, graph, k, recall, *outcome, runner)

        return Draft(_fixed_cost(index, k, recall) + n_carvings * carve_cost, build)


def _query_steps(index: "Index", queries: Points, k: int) -> float:
    """Count the steps that an index takes for one query."""
    request, steps, exact_share = Request(min(k, len(index))), 0.0, 1.0
    if index.method:
        effort = index.search_block(queries, request).effort.mean(axis=0)
        steps, exact_share = effort[STEPS], effort[EXACT]
    return float(steps + (exact_share and exact_share * index.exact.steps(queries, request)))


def _pilot(
    index: "Index", encoder: Encoder, rows: np.ndarray, k: int, seed: int
) -> tuple[Encoder, float]:
    """Ask the index for a few rows' neighbours, and learn from them how hard the job is.

    Give an encoder that tells them apart, and the share that one level of small cells misses.
    """
    found = index.search_block(index.points[rows], Request(k))
    others = found.pairs.rows.reshape(-1, k)[:, 1:]
    is_apart = found.distances.reshape(-1, k)[:, 1:] > 0
    encoder = encoder.suited_to(rows[is_apart[:, -1]], others[is_apart[:, -1], -1])
    leaders = choose_rows(seed, "pilot leaders", len(index), len(index) // _PILOT_CELL + STEP)
    cells = nearest_leaders(encoder, np.column_stack([rows, others]), leaders)
    have_met = (cells[:, :1, :, None] == cells[:, 1:, None, :]).any(axis=(2, 3))
    return encoder, float((is_apart & ~have_met).mean())


def _encoder(index: "Index", probes: np.ndarray) -> Encoder:
    metric, points = index.metric, index.points
    if isinstance(metric, OverlapMetric):
        return SetFolder(metric, points.rows)
    assert isinstance(metric, EmbeddedMetric)
    return Quantiser(points.rows, metric.family, probes, np.int8)


def _list_length(index: "Index", k: int) -> int:
    """Leave room beyond k, the more if the gaps only approximate the metric."""
    length = 2 * k if is_only_bounded(index.metric) else k + k // 4
    return max(length + -length % STEP, _LEAST_WIDTH)


def _carving(codes: Codes, length: int) -> Carving:
    """Make cells so large that a row's pairs cost about as much as bringing it there."""
    size = np.clip(_CELL_STEPS / codes.pair_cost, *_CELL_SIZES)
    return Carving(int(max(size, 4 * length)), (3, 2))


def _fixed_cost(index: "Index", k: int, recall: float) -> float:
    """Count the steps for each row of coding, ordering, its list, verifying and the sample."""
    size, pair_cost = index.points.rows.mean_size, pair_steps(index.metric, index.points)
    scan = 0.012 * size + 2 if isinstance(index.metric, EmbeddedMetric) else 0.5
    listing = 3 * _list_length(index, k) ** 2
    return GRAPH.row + 5 * size + listing + k * pair_cost + sample_size(k, recall) * scan


def _rounds(missed: float, allowed: float) -> float:
    """Count the independent tries, each of which misses a share, until no more is missed."""
    return float(np.log(allowed) / np.log(np.clip(missed, 1e-9, 1 - 1e-9)))


def _refine(
    graph: Graph,
    sample: GraphSample,
    carving: Carving,
    width: int,
    by_queries: float,
    finish: float,
) -> tuple[int, float] | None:
    """Carve and descend until the sample is content, or the index would finish sooner.

    All rows take ``by_queries`` steps without a graph, and ``finish`` in the graph's own index.
    Give the candidates to verify, and the gap from which rows are left to the index.
    """
    missed_before = 1.0
    while True:
        start = graph.steps
        graph.carve(carving)
        check = sample.check(graph)
        while not check.is_reached and graph.time_left >= TURNS:
            missed = check.missed
            for _ in range(TURNS):
                graph.descend(width)
                if (check := sample.check(graph)).is_reached:
                    break
            if check.missed > 0.8 * missed:
                break
        if check.is_reached:
            return check.n_verified, np.inf
        share, cut = sample.share_to_leave(check)
        n_rounds = _rounds(check.missed / missed_before, sample.allowed(check) / check.missed)
        ahead = (graph.steps - start) * max(n_rounds, 0.5)
        if (
            min(share * finish, by_queries) <= ahead
            or graph.steps > by_queries
            or graph.time_left <= TURNS
        ):
            return (check.n_verified, cut) if share * finish < by_queries else None
        missed_before, width = check.missed, min(2 * width, graph.length, _MOST_WIDTH)


def _answers(
    index: "Index", graph: Graph, k: int, recall: float, count: int, cut: float, runner: Runner
) -> Answers:
    """Verify each row's candidates, or ask the index where the graph is not to be trusted."""
    n_rows, request = len(index), Request(k)
    rows, distances = np.empty((n_rows, k), np.int64), np.empty((n_rows, k))
    effort, is_left = np.zeros((n_rows, 3)), np.zeros(n_rows, bool)

    def keep(own: np.ndarray, found: Answers) -> None:
        rows[own], distances[own] = found.pairs.rows.reshape(-1, k), found.distances.reshape(-1, k)
        effort[own] += found.effort

    def measure(block: slice) -> None:
        own = graph.copies.rows[block]
        candidates, gaps = graph.candidates(own, k, count)
        is_left[own] = (gaps < 0) | (gaps >= cut) | graph.is_misplaced[own]
        is_kept = ~is_left[own]
        if not is_kept.any():
            return
        own, candidates, gaps = own[is_kept], candidates[is_kept], gaps[is_kept]
        pairs = Pairs(np.arange(len(own) + 1) * count, candidates.ravel())
        pairs = pairs.where(pairs.rows >= 0)
        queries, screen = index.points[own], count > 1.3 * k
        keep(own, verify(index.metric, queries, index.points, pairs, request, screen))
        is_left[own] = (gaps < graph.resolution) & (distances[own, -1] > 0)

    size = min(2**15 / count, 2**18 / (index.points.rows.mean_size + 1))
    runner.map(measure, even_blocks(n_rows, size), "Measuring")

    def search(index: "Index", own: np.ndarray) -> Answers:
        return index.search(index.points[own], request, runner.quiet)

    left = np.flatnonzero(is_left)
    for block in even_blocks(len(left), 2**14):
        keep(left[block], index.search(index.points[left[block]], request, runner))
    effort[:, STEPS] += graph.steps / n_rows
    answers = Answers(Pairs(np.arange(n_rows + 1) * k, rows.ravel()), distances.ravel(), effort)
    hasty = index.hasty()
    serve_far_rows(
        answers, recall, partial(search, index), partial(search, hasty) if hasty else None, is_left
    )
    return answers
