"""From a recall to the cheapest search that reaches it.

Cost is counted, never timed, so one seed gives one plan. It is the steps to index a row and to
answer one query, as when the fitted rows look for their own neighbours. Each method is
first drafted from estimates. The best is built, and its trial queries are counted in earnest.
"""

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._base import HashedMethod
from sklearn_lsh.index._index import ExactSearch, Index
from sklearn_lsh.index._methods import family_of
from sklearn_lsh.index._norm_ranging import has_ranges
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._stopping_rule import is_few
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.planning._choose_k_l import (
    TableDraft,
    draft_tables,
    given_tables,
    out_of_reach,
    plan_corpus_tables,
)
from sklearn_lsh.planning._krein_length import plan_ranges
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._sample import Sample
from sklearn_lsh.planning._sketch_length import SketchDraft, draft_rabitq, draft_sketch
from sklearn_lsh.planning._slack import plan_rarest_lists

#: An exact search of all rows that takes fewer steps than this is over before a plan is made.
_NOT_WORTH_PLANNING = 3e8
#: An exact search is at least this many times cheaper than verifying every row.
_LEAST_SAVING = 4
#: Estimates are rough, and the exact search misses nothing, so hashing must win by this much.
_EXACT_BONUS = 1.25


def build_index(
    metric: Metric, rows: Rows, parameters: SearchParameters, seed: int, runner: Runner
) -> Index:
    """Plan a search over the rows, and build what it needs."""
    exact = ExactSearch(metric, metric.prepare(rows, runner))
    method = None
    if parameters.algorithm != "exact":
        method = _plan(Sample(exact, parameters.request, seed, runner), parameters, runner)
    if method is None:
        exact.method  # noqa: B018  Built now, so that the first query does not wait for it.
    return Index(exact, method)


def plan_corpus(
    metric: Metric,
    rows: Rows,
    n_rows: float,
    parameters: SearchParameters,
    seed: int,
    runner: Runner,
) -> Plan:
    """Plan the search for all similar pairs among ``n_rows`` rows, of which these are a sample."""
    if parameters.algorithm in ("exact", "sketch") or (parameters.K and parameters.L):
        return build_index(metric, rows, parameters, seed, runner).plan
    sample = Sample(ExactSearch(metric, metric.prepare(rows)), parameters.request, seed, runner)
    return plan_corpus_tables(sample, parameters, n_rows)


def _plan(sample: Sample, parameters: SearchParameters, runner: Runner) -> HashedMethod | None:
    family = family_of(sample.metric)
    for_tables, for_sketch = (
        default() if parameters.hasher is None else parameters.hasher
        for default in (family.for_tables, family.for_sketch)
    )
    if parameters.K and parameters.L:
        return given_tables(sample, parameters, for_tables, runner)

    may_be_exact = parameters.algorithm == "auto" and parameters.hasher is None
    if has_ranges(for_sketch) and parameters.algorithm != "tables":
        # Merely hashing a row with such a hasher takes longer than an exact query.
        return None if may_be_exact else plan_ranges(sample, parameters, for_sketch, runner)
    k, rival = parameters.request.k, np.inf
    if may_be_exact and not is_few(k, sample.n_rows):
        return None
    if may_be_exact and (k or _build_cost(sample) * sample.n_rows < 1e7):
        if sample.n_rows**2 * sample.pair_cost / _LEAST_SAVING < _NOT_WORTH_PLANNING:
            return None
        rival = _exact_cost(sample)
        if rival * sample.n_rows < _NOT_WORTH_PLANNING:
            return None

    drafts: list[TableDraft | SketchDraft | None] = []
    if k and parameters.algorithm != "tables" and (dense := draft_rabitq(sample, for_sketch)):
        drafts.append(dense)  # On no data that we know do tables come near it.
    else:
        if parameters.algorithm != "sketch":
            drafts.append(draft_tables(sample, parameters, for_tables))
        cheapest = min([np.inf] + [draft.cost for draft in drafts if draft])
        # Tables that cost less than building the exact search spare us a closer look at it.
        if may_be_exact and rival == np.inf and cheapest > _build_cost(sample):
            rival = _exact_cost(sample)
        if parameters.algorithm != "tables":
            drafts.append(draft_sketch(sample, parameters, for_sketch, min(rival, cheapest)))

    if method := _best_built(sample, parameters, list(filter(None, drafts)), rival, runner):
        return method
    if may_be_exact:
        return plan_rarest_lists(sample, parameters.recall)
    if parameters.algorithm == "auto":
        last_resort = draft_sketch(sample, parameters, for_sketch, np.inf)
        assert last_resort
        return last_resort.build(sample, parameters, runner)
    raise out_of_reach(parameters)


def _best_built(
    sample: Sample,
    parameters: SearchParameters,
    drafts: list[TableDraft | SketchDraft],
    rival: float,
    runner: Runner,
) -> HashedMethod | None:
    """Build the cheapest draft, and the next as well if the first's trial queries disappoint."""
    best, to_beat = None, _EXACT_BONUS * rival
    for draft in sorted(drafts, key=lambda draft: draft.cost):
        if not _EXACT_BONUS * draft.cost < to_beat:
            break
        method = draft.build(sample, parameters, runner)
        # Tables that won without a look at the exact search are too cheap to be worth a trial.
        if method and to_beat == np.inf and (len(drafts) == 1 or isinstance(draft, TableDraft)):
            return method
        # What building took is spent, so only the queries count from here on.
        if method and (steps := sample.steps_of(method)) < to_beat:
            best, to_beat = method, steps
    return best


def _build_cost(sample: Sample) -> float:
    return family_of(sample.metric).exact.build_cost * sample.points.rows.mean_size


def _exact_cost(sample: Sample) -> float:
    return (_build_cost(sample) + sample.exact_steps) / _EXACT_BONUS
