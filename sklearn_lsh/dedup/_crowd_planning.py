"""The choice of a search for rows with crowds in them.

The planner counts each similar pair as work for a query. Clustering skips nearly all the pairs of
a crowd, and they would swamp the costs that matter, so here only the other pairs count.
"""

import math
from dataclasses import replace

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.rows import Rows, SparseRows, stack_rows
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.neighbors._segments import _GROWTH, Collection
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._planner import plan_corpus

#: Fewer rows are quick under any plan.
_LEAST_ROWS = 2**11
#: Rows are crowded if on average each is similar to this many others.
_CROWDED = 64
#: With more than this share of all pairs similar, the planner's trial queries alone are dear.
_MOSTLY = 1 / 64
_N_PLANNED = 256
#: With more tables than this, another method may well be better.
_MOST_TABLES = 64


def for_crowds(
    parameters: SearchParameters, metric: Metric, pieces: list[Rows], runner: Runner
) -> SearchParameters:
    """If the rows are crowded and the method is free, choose a few tables or the exact search."""
    n_rows = sum(map(len, pieces))
    if parameters.algorithm != "auto" or n_rows < _LEAST_ROWS:
        return parameters
    few = _sample(pieces, math.isqrt(n_rows // 4))
    share = 2 * np.triu(all_distances(metric, few, few) <= parameters.request.radius, 1).mean()
    if share * n_rows < _CROWDED:
        return parameters
    plan = plan_corpus(metric, _sample(pieces, _N_PLANNED), n_rows, parameters, 0, runner.quiet)
    if plan.L and plan.L <= _MOST_TABLES:
        return replace(parameters, algorithm="tables", K=plan.K)
    # Such as the copies of two similar forms, which prefix filtering tells apart at once.
    if share > _MOSTLY and isinstance(few, SparseRows) and parameters.hasher is None:
        return replace(parameters, algorithm="exact")
    return parameters


def for_growth(
    parameters: SearchParameters, collection: Collection, added: Rows, runner: Runner
) -> SearchParameters:
    """Do the same for a batch, if it may bring a new plan."""
    if len(collection) + len(added) < _GROWTH * collection.n_planned:
        return parameters
    pieces = [rows for segment in collection.segments for rows in segment.pieces]
    return for_crowds(parameters, collection.metric, [*pieces, added], runner)


def _sample(pieces: list[Rows], size: int) -> Rows:
    starts = np.cumsum([0, *map(len, pieces)])
    chosen = choose_rows(0, "crowds", starts[-1], size)
    groups = np.split(chosen, np.searchsorted(chosen, starts[1:-1]))
    return stack_rows(
        [rows[at - first] for rows, at, first in zip(pieces, groups, starts, strict=False)]
    )
