"""One index for each partition, searched together under global row numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import dask
import numpy as np

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.pairs import NO_ROWS
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.dask._tasks import Task, fetch, hold, homes_of, shared, task
from sklearn_lsh.index._answers import Answers, Request, merge
from sklearn_lsh.index._index import Index
from sklearn_lsh.index._parts import Part, short_queries
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Metric

#: The answers that one task merges.
_FAN_IN = 16


class Search(NamedTuple):
    """What to ask of each shard. The plan is the one it was built by, or the exact one."""

    request: Request
    plan: Plan
    runner: Runner


def build_shard(rows: Rows, metric: Metric, plan: Plan, runner: Runner) -> Index:
    """Index the rows of one partition by the common plan."""
    return Index.build(metric, rows.owned(), plan, runner)


@dataclass(frozen=True)
class Shards:
    """The held indexes of the partitions that have rows."""

    indexes: dict[int, Task]
    #: The first global row of each partition, and the number of rows as the last.
    offsets: np.ndarray
    metric: Metric

    def __len__(self) -> int:
        return int(self.offsets[-1])

    def own_rows(self) -> list[Task]:
        """Give the rows of each partition, to be used as queries."""
        numbers = range(len(self.offsets) - 1)
        return [task(_rows_of, self.indexes.get(number)) for number in numbers]

    def search(self, blocks: Sequence[Task], search: Search, verbose: bool) -> list[Task]:
        """Hold the answers to each block of queries."""
        found = hold(self._search(blocks, search), verbose)
        if not (search.plan.L and search.request.k):
            return found
        given = shared(search), shared(self.metric)
        shorts = hold(task(_short_of, *each, *given) for each in zip(blocks, found, strict=True))
        numbers = np.flatnonzero(fetch(task(len, short) for short in shorts)).tolist()
        again = [blocks[number][shorts[number]] for number in numbers]
        exact = self._search(again, search._replace(plan=Plan()))
        for number, answers in zip(numbers, exact, strict=True):
            found[number] = task(Answers.amended, found[number], shorts[number], answers)
        return hold(found, verbose) if numbers else found

    def _search(self, blocks: Sequence[Task], search: Search) -> list[Task]:
        given, request, by_shard = shared(search), search.request, []
        homes = homes_of(list(self.indexes.values()))
        for (number, index), home in zip(self.indexes.items(), homes, strict=True):
            first, stop = self.offsets[number : number + 2].tolist()
            place = first, (stop - first) / len(self)
            with dask.annotate(**home):  # The queries go to the index, and not the other way.
                by_shard.append([task(_search_shard, index, *place, b, given) for b in blocks])
        merged = []
        for parts in map(list, zip(*by_shard, strict=True)):
            while len(parts) > 1:
                groups = even_blocks(len(parts), _FAN_IN)
                parts = [task(merge, parts[group], request) for group in groups]
            merged += parts
        return merged


def _rows_of(index: Index | None) -> Rows | None:
    return None if index is None else index.points.rows


def _search_shard(
    index: Index, first: int, share: float, queries: Rows | None, search: Search
) -> Answers:
    if queries is None or not len(queries):
        return Answers.none(0)
    part = Part(index.exactly() if search.plan.algorithm == "exact" else index, first, share)
    return part.search(queries, search.request, search.runner)


def _short_of(queries: Rows | None, answers: Answers, search: Search, metric: Metric) -> np.ndarray:
    if queries is None:
        return NO_ROWS
    return short_queries(search.plan, metric, queries, answers, search.request.k)
