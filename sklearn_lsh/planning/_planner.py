"""From a recall to the cheapest search that reaches it: a loop over the methods' bids.

A bid is the steps to index a row and to answer one query, as when the fitted rows look for their
own neighbours. The best is built, and its trial queries are then counted in earnest.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._answers import Answers
from sklearn_lsh.index._index import ExactSearch, Index
from sklearn_lsh.index._method import ApproximateMethod, Draft
from sklearn_lsh.index._methods import GRAPHS
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._stopping_rule import is_few
from sklearn_lsh.index.tables._draft import out_of_reach, plan_corpus_tables
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._sample import Sample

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
        method = _choose(Sample(exact, parameters, seed, runner))
    if method is None:
        exact.method_now(parameters.request)  # Built now, so that the first query does not wait.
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
    if parameters.algorithm not in ("auto", "tables") or (parameters.K and parameters.L):
        return build_index(metric, rows, parameters, seed, runner).plan
    sample = Sample(ExactSearch(metric, metric.prepare(rows)), parameters, seed, runner)
    return plan_corpus_tables(sample, n_rows)


def _choose(sample: Sample) -> ApproximateMethod | None:
    goal, exact_cost = sample.goal, np.inf
    kinds = sample.bidders
    if goal.may_be_exact and not (kinds and is_few(goal.request.k, sample.n_rows)):
        return None
    if goal.may_be_exact and (goal.request.k or sample.exact_build_cost * sample.n_rows < 1e7):
        if sample.n_rows**2 * sample.pair_cost / _LEAST_SAVING < _NOT_WORTH_PLANNING:
            return None
        exact_cost = sample.exact_cost / _EXACT_BONUS
        if exact_cost * sample.n_rows < _NOT_WORTH_PLANNING:
            return None
    drafts: list[Draft] = []
    for kind in kinds:
        to_beat = min([exact_cost, *(draft.cost for draft in drafts)])
        if draft := kind.draft(sample, to_beat):
            drafts.append(draft)
            to_beat = min(to_beat, draft.cost)
        # A bid below the cost of building the exact search spares us a closer look at that.
        if goal.may_be_exact and to_beat > sample.exact_build_cost:
            exact_cost = sample.exact_cost / _EXACT_BONUS
    if (method := _best_built(sample, drafts, exact_cost)) or goal.may_be_exact:
        return method
    if goal.algorithm != "auto":
        raise out_of_reach(goal)
    # The user's hasher must be used, and a sketch reaches any recall.
    return _choose(
        Sample(sample.exact, replace(goal, algorithm="sketch"), sample.seed, sample.runner)
    )


def _best_built(sample: Sample, drafts: list[Draft], exact_cost: float) -> ApproximateMethod | None:
    """Build the cheapest draft, and the next as well if the first's trial queries disappoint."""
    best, to_beat = None, _EXACT_BONUS * exact_cost
    for draft in sorted(drafts, key=lambda draft: draft.cost):
        if not _EXACT_BONUS * draft.cost < to_beat:
            break
        method = draft.build()
        # The first to bid won without a look at the exact search, and needs no trial.
        if method and to_beat == np.inf and draft is drafts[0]:
            return method
        # What building took is spent, so only the queries count from here on.
        if method and (steps := sample.steps_of(method)) < to_beat:
            best, to_beat = method, steps
    return best


def graph_drafts(
    index: Index, k: int, recall: float, seed: int, runner: Runner, parts: Sequence[Index] = ()
) -> dict[str, Draft]:
    """Give the bids for the ``k`` nearest rows of every row that beat one query for each.

    Those queries would go to the index or, if there are any, to ``parts`` that hold the same rows.
    """
    drafts = {kind.name: kind.draft(index, k, recall, seed, runner, parts) for kind in GRAPHS}
    return {name: draft for name, draft in drafts.items() if draft}


def own_neighbours(
    index: Index, k: int, recall: float, seed: int, runner: Runner, parts: Sequence[Index] = ()
) -> Answers | None:
    """Give the ``k`` nearest rows of each row, itself among them, or None if queries are better."""
    drafts = graph_drafts(index, k, recall, seed, runner, parts).values()
    return min(drafts, key=lambda draft: draft.cost).build() if drafts else None
