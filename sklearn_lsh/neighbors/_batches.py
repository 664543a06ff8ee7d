"""Many queries, answered a block at a time and within the limit on an answer's size."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from sklearn_lsh._utils.blocks import Runner, weighted_blocks
from sklearn_lsh._utils.limits import MAX_PAIRS, check_size
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.rows import Rows, Selection, SparseRows, like, starts_of
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.neighbors._answers import Answers, Request
from sklearn_lsh.neighbors.finders._finder import Finder

_BLOCK_ENTRIES = 2**20
_N_PROBES = 256
_TOO_NEAR = "Ask for a smaller radius or a higher threshold, or pass fewer rows at a time."


class Searchable(Protocol):
    """Rows that answer a block of queries at a time."""

    @property
    def metric(self) -> Metric:
        """The distance."""

    @property
    def layout(self) -> Rows:
        """Some rows like those that are searched."""

    @property
    def main_finder(self) -> Finder | None:
        """What first searches most of the rows."""

    def __len__(self) -> int: ...

    def search_block(self, queries: Points, request: Request) -> Answers:
        """Answer a few queries."""


def search_in_batches(
    index: Searchable, queries: Rows | Points, request: Request, runner: Runner
) -> Answers:
    """Answer any number of queries, in any layout."""

    def answer(chosen: Selection | None) -> Answers:
        group = queries if chosen is None else queries[chosen]
        if not isinstance(group, Points):
            group = index.metric.prepare(like(group, index.layout))
        return index.search_block(group, request)

    n_queries = len(queries)
    if n_queries == 1 and not runner.verbose:
        return answer(None)
    rows, n_rows = queries.rows if isinstance(queries, Points) else queries, len(index)
    width = int(max(index.layout.mean_size, rows.mean_size)) + 1
    most = max(1, min(1024, 2**29 // max(n_rows, 1), 2**22 // width))
    blocks = rows.blocks(_BLOCK_ENTRIES, _BLOCK_ENTRIES / most)
    advice = "Lower n_neighbors, or pass fewer queries at a time."
    check_size(n_queries * request.k, MAX_PAIRS, "neighbours", advice)
    finder = index.main_finder if request.k else None
    if finder and (order := finder.schedule(rows, request, runner)) is not None:
        if isinstance(rows, SparseRows):
            starts = starts_of(rows.sizes[order])
            blocks = weighted_blocks(starts, _BLOCK_ENTRIES, _BLOCK_ENTRIES / most)
        parts = runner.map(answer, [order[block] for block in blocks], "Searching")
        return Answers.stack(parts).take(np.argsort(order))
    if request.k or n_queries * n_rows <= MAX_PAIRS:
        return Answers.stack(runner.map(answer, blocks, "Searching"))

    _refuse_early(answer, n_queries, min(most, 32))
    parts, size = [], 0
    for part in runner.stream(answer, blocks, "Searching", len(blocks)):
        parts.append(part)
        size += len(part.distances)
        check_size(size, MAX_PAIRS, "pairs or more", _TOO_NEAR)
    return Answers.stack(parts)


def _refuse_early(answer: Callable[[Selection], Answers], n_queries: int, step: int) -> None:
    """Stop a radius search if a sample of its queries shows that it is surely too large."""
    probes = choose_rows(0, "probes", n_queries, min(_N_PROBES, n_queries // 16 + 1))
    sizes, n_rounds = np.empty(0), -(-len(probes) // step)
    for first in range(n_rounds):
        sizes = np.append(sizes, answer(probes[first::n_rounds]).pairs.sizes)
        if len(sizes) >= min(len(probes), 16):
            at_least = sizes.mean() - 3 * sizes.std() / np.sqrt(len(sizes))
            check_size(at_least * n_queries, MAX_PAIRS, "pairs or so", _TOO_NEAR)
