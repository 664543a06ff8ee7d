"""The recall of LSH tables, and their stopping rule."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._answers import Answers
from sklearn_lsh.index._coder import Coder
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Metric

#: The stopping rule looks at so many of a query's neighbours.
_RULE_RANKS = 5
#: The bits of the sketch that filters the candidates of tables.
FILTER_BITS = 512
#: The share of the allowed misses of a radius search that this filter may cause.
FILTER_SHARE = 0.1


def split_recall(recall: float, filtered: bool) -> tuple[float, float]:
    """Give the recalls that tables and their filter must each keep in a radius search."""
    of_filter = 1 - FILTER_SHARE * (1 - recall) if filtered else 1.0
    return recall / of_filter, of_filter


def table_recalls(
    coder: Coder, metric: Metric, queries: Rows, distances: np.ndarray, K: Any, L: Any
) -> Any:
    """Give each query's expected recall, at worst, from the sorted distances of its neighbours.

    A few of them stand for the nearer ones. The result has a row for each K and L, if many.
    """
    k = distances.shape[1]
    ends = np.unique(np.ceil(np.linspace(0, k, _RULE_RANKS + 1)).astype(np.int64))
    return sum(
        coder.table_recall(coder.least_agreement(queries, metric, distances[:, end - 1]), K, L) * n
        for end, n in zip(ends[1:], np.diff(ends) / k, strict=True)
    )


def falls_short(plan: Plan, metric: Metric, queries: Rows, answers: Answers, k: int) -> np.ndarray:
    """Apply the stopping rule of tables. Those that the user set need only find k rows."""
    is_short = answers.pairs.sizes < k
    if plan.recall is None or is_short.all():
        return is_short
    assert plan.coder
    distances = answers.distances.take(answers.pairs.starts[:-1, None] + np.arange(k), mode="clip")
    recalls = table_recalls(plan.coder, metric, queries, distances, plan.K, plan.L)
    return is_short | (recalls < plan.recall)
