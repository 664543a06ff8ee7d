"""Any other distance: one of SciPy's by its name, or a user's function of two rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.utils import check_array

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.limits import check_size
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.validation import VECTORS
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.theory._transforms import DerivedMetric

#: The values of sparse rows that are written out at a time, and the most for one row.
_DENSE_VALUES, _WIDEST = 2**22, 2**26
#: The steps of one call of a Python function.
_CALL_COST = 5000.0


class CallableMetric(Metric):
    """A distance of which nothing is known but how to compute it, from dense float64 rows."""

    domain = VECTORS

    def __init__(self, pairwise: Callable[..., Any], name: Any, call_cost: float = 0.0) -> None:
        self._pairwise, self._name, self._call_cost = pairwise, name, call_cost

    def fitted(self, rows: Rows) -> "CallableMetric":
        advice = f"metric={self._name!r} reads dense rows, so drop the empty columns first."
        check_size(rows.n_features, _WIDEST, "columns", advice)
        first = _dense(rows[0:1])
        self._measure(first, first)  # So that wrong parameters are refused by `fit`.
        return self

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        out, most = np.empty(len(pairs.rows)), _DENSE_VALUES / points.rows.n_features
        for asked in _equal_lists(pairs, int(most)):
            first, stop = pairs.starts[[asked.start, asked.stop]]
            found = out[first:stop].reshape(asked.stop - asked.start, -1)
            left, chosen = _dense(queries.rows[asked]), pairs.rows[first : first + found.shape[1]]
            for block in even_blocks(len(chosen), most):
                found[:, block] = self._measure(left, _dense(points.rows[chosen[block]]))
        return out

    def _measure(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        found = np.asarray(self._pairwise(left, right), dtype=np.float64)
        for i, j in np.argwhere(np.isnan(found)):
            # Such as the Bray-Curtis distance of two rows of zeros, which is 0 / 0.
            found[i, j] = 0.0 if np.array_equal(left[i], right[j]) else np.nan
        if not (found >= 0).all():
            i, j = np.argwhere(~(found >= 0))[0]
            raise ValueError(
                f"metric={self._name!r} gave {found[i, j]} for the rows {left[i]} and {right[j]}, "
                "but a distance must be at least 0. Drop such rows, or mend the metric."
            )
        return found

    def pair_cost(self, points: Points) -> float:
        return self._call_cost + 20 + 2.0 * points.rows.n_features


def _dense(rows: Rows) -> np.ndarray:
    """Give a copy, which a user's function may write to."""
    return rows.to_dense().values.astype(np.float64)


def _equal_lists(pairs: Pairs, most: int) -> list[slice]:
    """Cut the queries into runs that are paired with the same rows, as in a brute-force search."""
    edges, previous = pairs.starts.tolist(), pairs.rows[:0]
    runs: list[slice] = []
    for query in range(pairs.n_queries):
        own = pairs.rows[edges[query] : edges[query + 1]]
        if runs and query - runs[-1].start < most and np.array_equal(own, previous):
            runs[-1] = slice(runs[-1].start, query + 1)
        else:
            runs.append(slice(query, query + 1))
        previous = own
    return runs


def from_function(function: Callable[..., Any], /, **params: Any) -> CallableMetric:
    """Wrap a function of two rows, which is also passed ``params``."""
    if not isinstance(function, DerivedMetric):
        bound = partial(function, **params)
        return CallableMetric(partial(cdist, metric=bound), function, _CALL_COST)
    if params:
        raise ValueError(f"A DerivedMetric takes no metric_params; give {params} to its own class.")
    return CallableMetric(function.pairwise, function)


def _scipy(name: str, **params: Any) -> CallableMetric:
    return CallableMetric(partial(cdist, metric=name, **params), name)


def _boolean(name: str) -> CallableMetric:
    return CallableMetric(lambda left, right: cdist(left != 0, right != 0, name), name)


def _array(name: str, value: Any, ndim: int) -> np.ndarray:
    if np.ndim(value) != ndim:
        raise ValueError(f"{name} must be an array of {ndim} dimensions; got {value!r}.")
    return check_array(value, ensure_2d=False, dtype=np.float64, copy=True, input_name=name)


def _mahalanobis(VI: Any) -> CallableMetric:
    inverse = _array("VI", VI, 2)

    def pairwise(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        if inverse.shape != (width := left.shape[1], width):  # SciPy would read past its end.
            raise ValueError(f"VI must have shape {(width, width)}; got {inverse.shape}.")
        return cdist(left, right, "mahalanobis", VI=inverse)

    return CallableMetric(pairwise, "mahalanobis", inverse.size)


#: The metrics of SciPy that have no class here. It would estimate V and VI anew in each call, so
#: they must be given.
SCIPY_METRICS: dict[str, Callable[..., Metric]] = {
    "braycurtis": lambda: _scipy("braycurtis"),
    "canberra": lambda: _scipy("canberra"),
    "mahalanobis": _mahalanobis,
    "russellrao": lambda: _boolean("russellrao"),
    "seuclidean": lambda V: _scipy("seuclidean", V=_array("V", V, 1)),
    "yule": lambda: _boolean("yule"),
}
