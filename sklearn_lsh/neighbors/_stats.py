"""Recall and work, measured against the exact answer.

Tables whose K and L the user set are measured without verifying their candidates: a true
neighbour is found exactly if it shares a key, and the work follows from the count of candidates.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils import Bunch, check_array

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.caller import warn_caller
from sklearn_lsh._utils.limits import MAX_PAIRS
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.rows import Rows, like
from sklearn_lsh.index._answers import EXACT, STEPS, VERIFIED, Answers, Request, merge
from sklearn_lsh.index._index import Index
from sklearn_lsh.index._stopping_rule import least_distances
from sklearn_lsh.index.tables._saturated import block_size, post_filter
from sklearn_lsh.index.tables._search import LSHTables
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.metrics._pairwise import all_distances
from sklearn_lsh.metrics._recall import measure_recall
from sklearn_lsh.neighbors._segments import Collection


def measure_search(
    search: Callable[[Rows | None, Request, bool], Answers],
    collection: Collection,
    queries: Rows | None,
    request: Request,
    sample_weight: Any,
    runner: Runner,
    warns_of_ties: bool = False,
) -> Bunch:
    """Give the recall, the rows verified and the work, as weighted means over the queries.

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
    if warns_of_ties and request.k:
        _warn_of_ties(collection, queries, truth, request.k)
    effort, alone = np.average(found.effort, axis=0, weights=weights), found
    has_fallen_back = (found.effort[:, EXACT] > 1 - 1e-9) & (collection.plan.algorithm != "exact")
    if collection.plan.L and len(short := np.flatnonzero(has_fallen_back)):
        alone = found.amended(short, _by_tables_alone(collection, queries, short, request, runner))
    return Bunch(
        recall=measure_recall(found[:2], truth[:2], weights),
        candidates=float(effort[VERIFIED]),
        work=float(effort[STEPS] / collection.scan_cost() + effort[EXACT]),
        table_recall=measure_recall(alone[:2], truth[:2], weights),
        fallback=float(np.average(has_fallen_back, weights=weights)),
    )


def _by_tables_alone(
    collection: Collection,
    queries: Rows | None,
    chosen: np.ndarray,
    request: Request,
    runner: Runner,
) -> Answers:
    rows = collection.take(chosen) if queries is None else queries[chosen]
    asked = request.with_self() if queries is None else request
    found = merge([part.search(rows, asked, runner) for part in collection.parts(runner)], asked)
    return found.without_self(chosen, request.k) if queries is None else found


def _warn_of_ties(collection: Collection, queries: Rows | None, truth: Answers, k: int) -> None:
    if collection.n_live < 8 * k:
        return
    asked = choose_rows(0, "tied queries", truth.pairs.n_queries, 32)
    rows = collection.take(asked) if queries is None else queries[asked]
    others = collection.take(choose_rows(0, "tied rows", len(collection), 128))
    kth = least_distances(truth, k)[asked, None]
    if (share := np.mean(all_distances(collection.metric, rows, others) <= kth)) > 0.5:
        warn_caller(
            f"{share:.0%} of all rows are as near to a query as its last true neighbour, so nearly "
            "any answer is right and this score says little. If these are a hasher's codes, rate "
            "the Pipeline with scoring=sklearn_lsh.metrics.make_recall_scorer(metric)."
        )


def _predict(
    index: Index, queries: Rows | None, request: Request, runner: Runner
) -> tuple[Answers, Answers]:
    """Give what the user's tables would find, as far as recall can tell, and the exact answer."""
    rows, tables = index.points.rows if queries is None else queries, index.method
    assert isinstance(tables, LSHTables)

    def answer(points: Points, asked: Request) -> tuple[Answers, Answers]:
        found, truth = post_filter(tables, index.exact.search, points, asked, whole=False)
        if not len(short := np.flatnonzero(found.effort[:, VERIFIED] < asked.k)):
            return found, truth
        exact = index.exact.search(points[short], asked)  # As the search itself falls back.
        return found.amended(short, exact), truth.amended(short, exact)

    def predict(block: slice) -> tuple[Answers, Answers]:
        if queries is not None:
            return answer(index.metric.prepare(like(rows[block], index.layout)), request)
        own = np.arange(block.start, block.stop)
        found, truth = answer(index.points[block], request.with_self())
        return found.without_self(own, request.k), truth.without_self(own, request.k)

    width = max(rows.mean_size, index.layout.mean_size) + 1
    blocks = even_blocks(len(rows), min(block_size(tables), 2**22 / width))
    found, truth = zip(*runner.map(predict, blocks, "Searching"), strict=True)
    return Answers.stack(found), Answers.stack(truth)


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
