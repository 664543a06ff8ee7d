"""From a recall to the cheapest search that reaches it.

Cost is counted, never timed, so one seed gives one plan. It is the steps to index a row and to
answer one query, as when the fitted rows look for their own neighbours.
"""

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._tables import MAX_ROWS
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.neighbors._index import ExactSearch, Index
from sklearn_lsh.neighbors._plan import Plan, Wishes
from sklearn_lsh.neighbors.finders._families import family_of
from sklearn_lsh.neighbors.finders._range_finder import RangeFinder, has_ranges
from sklearn_lsh.neighbors.finders._sketch_finder import SketchFinder
from sklearn_lsh.neighbors.finders._table_finder import TableFinder
from sklearn_lsh.neighbors.planning._range_planner import plan_ranges
from sklearn_lsh.neighbors.planning._sample import Sample
from sklearn_lsh.neighbors.planning._sketch_planner import SketchDraft, draft_sketch
from sklearn_lsh.neighbors.planning._table_planner import TableDraft, draft_tables, given_tables

#: An exact search of all rows that takes fewer steps than this is over before a plan is made.
_NOT_WORTH_PLANNING = 3e8
#: An exact search is at least this many times cheaper than verifying every row.
_LEAST_SAVING = 4
#: Estimates are rough, and the exact search misses nothing, so hashing must win by this much.
_EXACT_BONUS = 1.25


def build_index(metric: Metric, rows: Rows, wishes: Wishes, seed: int, runner: Runner) -> Index:
    """Plan a search over the rows, and build what it needs."""
    if len(rows) > MAX_ROWS:
        raise ValueError(f"One index holds at most {MAX_ROWS:,} rows; got {len(rows):,}.")
    exact = ExactSearch(metric, metric.prepare(rows, runner))
    finder = None
    if wishes.algorithm != "exact":
        finder = _plan(Sample(exact, wishes.request, seed, runner), wishes, runner)
    if finder is None:
        exact.finder  # noqa: B018  Built now, so that the first query does not wait for it.
    return Index(exact, Plan() if finder is None else finder.plan, finder)


def _plan(
    sample: Sample, wishes: Wishes, runner: Runner
) -> TableFinder | SketchFinder | RangeFinder | None:
    family = family_of(sample.metric)
    for_tables, for_sketch = (
        default() if wishes.hasher is None else wishes.hasher
        for default in (family.for_tables, family.for_sketch)
    )
    if wishes.K and wishes.L:
        return given_tables(sample, wishes, for_tables, runner)

    may_be_exact = wishes.algorithm == "auto" and wishes.hasher is None
    if has_ranges(for_sketch) and wishes.algorithm != "tables":
        # Merely hashing a row with such a hasher takes longer than an exact query.
        return None if may_be_exact else plan_ranges(sample, wishes, for_sketch, runner)
    rival = np.inf
    if may_be_exact and (wishes.request.k or _build_cost(sample) * sample.n_rows < 1e7):
        if sample.n_rows**2 * sample.pair_cost / _LEAST_SAVING < _NOT_WORTH_PLANNING:
            return None
        rival = _exact_cost(sample)
        if rival * sample.n_rows < _NOT_WORTH_PLANNING:
            return None

    drafts: list[TableDraft | SketchDraft | None] = []
    if wishes.algorithm != "sketch":
        drafts.append(draft_tables(sample, wishes, for_tables))
    cheapest = min([np.inf] + [draft.cost for draft in drafts if draft])
    # Tables that cost less than merely building the exact search spare us a closer look at it.
    if may_be_exact and rival == np.inf and cheapest > _build_cost(sample):
        rival = _exact_cost(sample)
    if wishes.algorithm != "tables":
        drafts.append(draft_sketch(sample, wishes, for_sketch, min(rival, cheapest)))

    for draft in sorted(filter(None, drafts), key=lambda draft: draft.cost):
        if draft.cost < rival and (finder := draft.build(sample, wishes, runner)):
            return finder
    if may_be_exact:
        return None
    if wishes.algorithm == "auto":
        last_resort = draft_sketch(sample, wishes, for_sketch, np.inf)
        assert last_resort
        return last_resort.build(sample, wishes, runner)
    given = f" with K={wishes.K}" if wishes.K else f" with L={wishes.L}" if wishes.L else ""
    advice = "lower K" if wishes.K else "raise L" if wishes.L else "set algorithm='auto'"
    raise ValueError(
        f"recall={wishes.recall} cannot be reached by tables{given}: the neighbours are too far "
        f"for their keys to agree. Lower recall, or {advice}."
    )


def _build_cost(sample: Sample) -> float:
    return family_of(sample.metric).exact.build_cost * sample.points.rows.mean_size


def _exact_cost(sample: Sample) -> float:
    """Count the steps of a few exact queries."""
    request, exact, scale = sample.request, sample.exact, 1.0
    if request.k:
        request = request._replace(k=min(request.k, sample.n_rows))
    elif sample.n_rows > 2**13:
        # The whole exact search may never be needed, so a part of it stands in.
        part = sample.points[np.arange(1, sample.n_rows, max(sample.n_rows // 2**14, 8))]
        exact, scale = ExactSearch(sample.metric, part), sample.n_rows / len(part)
    few = sample.points[sample.own_rows[::8]]
    steps = exact.finder.steps(few, request)
    return (_build_cost(sample) + scale * steps) / _EXACT_BONUS
