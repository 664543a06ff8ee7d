"""Recall and work, measured against the exact answer.

Tables whose K and L the user set are measured without verifying their candidates: a true
neighbour is found exactly if it shares a key, and the work follows from the count of candidates.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import Bunch, check_array

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.limits import MAX_PAIRS
from sklearn_lsh._utils.rows import Rows, like
from sklearn_lsh.index._answers import (
    EXACT,
    STEPS,
    VERIFIED,
    Answers,
    Request,
    kth_values,
    select,
    verify_steps,
)
from sklearn_lsh.index._bucket_unions import BucketUnions
from sklearn_lsh.index._index import Index
from sklearn_lsh.index._lsh_tables import (
    LIST_COST,
    LOOKUP_COST,
    LSHTables,
    table_entries,
    table_keys,
)
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.neighbors._segments import Collection

#: Distances within this share of each other tie.
_TIE = 1e-12
#: The true neighbours to fetch beyond the k-th, in search of those that tie with it.
_SPARE = (4, 64)


def measure_search(
    search: Callable[[Rows | None, Request, bool], Answers],
    collection: Collection,
    queries: Rows | None,
    request: Request,
    sample_weight: Any,
    runner: Runner,
) -> Bunch:
    """Give the recall, the rows verified and the work.

    ``search(queries, request, exactly)`` is the estimator's, and None stands for its own rows.
    """
    n_queries = len(collection if queries is None else queries)
    weights = _check_weights(sample_weight, n_queries)
    # Beyond that size only the real search knows whether the answer fits, and how to refuse.
    fits = n_queries * (request.k or len(collection)) <= MAX_PAIRS
    if collection.is_fixed and collection.is_plain and fits:
        found, truth = _predict(collection.segments[0].index(runner), queries, request, runner)
    else:
        found = search(queries, request, False)
        is_exact = collection.plan.algorithm == "exact" and found.effort[:, EXACT].all()
        truth = found if is_exact else search(queries, request, True)
    return compare_with_exact(found, truth, weights, collection.scan_cost())


def _predict(
    index: Index, queries: Rows | None, request: Request, runner: Runner
) -> tuple[Answers, Answers]:
    """Give what the user's tables would find, as far as recall can tell, and the exact answer."""
    rows = index.points.rows if queries is None else queries

    def predict(block: slice) -> tuple[Answers, Answers]:
        if queries is not None:
            points = index.metric.prepare(like(rows[block], index.layout))
            return _predict_block(index, points, request)
        own = np.arange(block.start, block.stop)
        found, truth = _predict_block(index, index.points[block], request.with_self())
        return found.without_self(own, request.k), truth.without_self(own, request.k)

    width = max(rows.mean_size, index.layout.mean_size, index.plan.L or 0) + 1
    blocks = even_blocks(len(rows), min(1024, 2**28 / len(index), 2**21 / width))
    found, truth = zip(*runner.map(predict, blocks, "Searching"), strict=True)
    return Answers.stack(found), Answers.stack(truth)


def _predict_block(index: Index, queries: Points, request: Request) -> tuple[Answers, Answers]:
    tables, k = index.method, request.k
    assert isinstance(tables, LSHTables)
    coder, rows = tables.coder, queries.rows
    keys = [table_keys(coder.codes(rows[b], queries=True), tables.L) for b in coder.blocks(rows)]
    met = BucketUnions(tables.tables.entries, table_entries(np.hstack(keys), 0))
    effort = np.zeros((len(queries), 3))
    effort[:, VERIFIED] = met.sizes
    effort[:, STEPS] = coder.cost(rows) + LOOKUP_COST * tables.L + LIST_COST * met.sizes
    effort[:, STEPS] += verify_steps(met.sizes, index.metric.pair_cost(index.points), request)
    if not k:
        truth = index.exact.search(queries, request)
        found = truth.where(met.holds(np.arange(len(queries)), truth.pairs))
        return found._replace(effort=effort), truth

    found = truth = Answers.none(len(queries))
    if len(short := np.flatnonzero(met.sizes < k)):  # These fall back on the exact search.
        found = truth = found.amended(short, index.exact.search(queries[short], request))
    effort += found.effort
    unsure = np.flatnonzero(met.sizes >= k)
    for spare in _SPARE:
        if not len(unsure):
            break
        near = index.exact.search(queries[unsure], Request(min(k + spare, len(index))))
        shared = _best(near.where(met.holds(unsure, near.pairs)), request)
        found, truth = found.amended(unsure, shared), truth.amended(unsure, _best(near, request))
        # A tie can stand for the k-th neighbour, so all ties must be seen unless k were found.
        reach = kth_values(near.pairs, near.distances, k) * (1 + _TIE)
        has_more_ties = near.distances[near.pairs.starts[1:] - 1] <= reach
        unsure = unsure[has_more_ties & (shared.pairs.sizes < k) & (k + spare < len(index))]
    if len(unsure):
        found = found.amended(unsure, tables.search(queries[unsure], request))
    return found._replace(effort=effort), truth


def _best(answers: Answers, request: Request) -> Answers:
    return Answers(*select(answers.pairs, answers.distances, request), answers.effort)


def _check_weights(sample_weight: Any, n_queries: int) -> np.ndarray:
    """Give one non-negative weight for each query."""
    if sample_weight is None:
        return np.ones(n_queries)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_queries,) or weights.min() < 0 or not weights.any():
        raise ValueError(
            f"sample_weight must be {n_queries} non-negative numbers, not all zero; got shape "
            f"{weights.shape}, from {weights.min()} to {weights.max()}."
        )
    return weights


def compare_with_exact(
    found: Answers, truth: Answers, weights: np.ndarray, full_scan: float
) -> Bunch:
    """Give the recall, the rows verified and the work, as weighted means over the queries."""
    farthest = np.append(truth.distances, 0.0)[truth.pairs.starts[1:] - 1]

    def count(answers: Answers, factor: float) -> np.ndarray:
        owners = answers.pairs.queries
        return np.bincount(owners, answers.distances <= farthest[owners] * factor, len(weights))

    # A row that ties with the farthest true one can stand for it, but not for a nearer one.
    missed = count(truth, 1 - _TIE) - count(found, 1 - _TIE)
    hits = weights @ np.minimum(count(found, 1 + _TIE), truth.pairs.sizes - missed)
    wanted = weights @ truth.pairs.sizes
    effort = np.average(found.effort, axis=0, weights=weights)
    return Bunch(
        recall=min(float(hits / wanted), 1.0) if wanted else 1.0,
        candidates=float(effort[VERIFIED]),
        work=float(effort[STEPS] / full_scan + effort[EXACT]),
    )
