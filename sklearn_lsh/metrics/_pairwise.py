"""All distances between two collections of rows."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner, even_blocks
from sklearn_lsh._utils.pairs import BUFFER, Pairs
from sklearn_lsh._utils.rows import Rows, SparseRows
from sklearn_lsh._utils.validation import as_rows
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._registry import get_metric


def all_distances(metric: Metric, left: Rows, right: Rows, runner: Runner = SERIAL) -> np.ndarray:
    """Give the matrix of distances from each row of ``left`` to each row of ``right``."""
    if isinstance(left, SparseRows) or isinstance(right, SparseRows):
        left, right = left.to_sparse(), right.to_sparse()
    points = metric.prepare(right)
    queries = points if left is right else metric.prepare(left)
    out = np.empty((len(left), len(right)))
    n_pairs = min(BUFFER, 1e8 / metric.pair_cost(points))

    def fill(blocks: tuple[slice, slice]) -> None:
        shape = out[blocks].shape
        found = metric.distances(queries[blocks[0]], points[blocks[1]], Pairs.full(*shape))
        out[blocks] = found.reshape(shape)

    across = even_blocks(len(right), min(n_pairs, 2048))
    down = even_blocks(len(left), n_pairs / across[0].stop)
    runner.map(fill, [(rows, columns) for rows in down for columns in across], "Distances")
    return out


def pairwise_distances(
    X: Any,
    Y: Any = None,
    metric: Any = "jaccard",
    *,
    n_jobs: int | None = None,
    verbose: bool = False,
    **params: Any,
) -> np.ndarray:
    """Compute the exact distance between each row of ``X`` and each row of ``Y``.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_queries, n_features)
        The first rows.
    Y : {array-like, sparse matrix} of shape (n_rows, n_features), default=None
        The second rows. None means ``X``.
    metric : str, FDivergence or callable, default="jaccard"
        Any metric of :class:`~sklearn_lsh.LSHNeighbors`. Under one of sets, dense values other
        than 0 and 1 draw a ``DataConversionWarning``.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    verbose : bool, default=False
        Show a progress bar.
    **params
        The metric's parameters, as in ``metric_params``.

    Returns
    -------
    ndarray of shape (n_queries, n_rows)
        The distances, never NaN.

    Examples
    --------
    >>> from sklearn_lsh.metrics import pairwise_distances
    >>> pairwise_distances([[1, 1, 0, 0]], [[1, 1, 1, 1], [0, 0, 0, 1]], metric="jaccard")
    array([[0.5, 1. ]])
    """
    chosen, runner = get_metric(metric, params), Runner.checked(n_jobs, verbose)
    left = as_rows(X, chosen.domain, metric=metric)
    right = left if Y is None else as_rows(Y, chosen.domain, "Y", metric=metric)
    if left.n_features != right.n_features:
        raise ValueError(
            f"X has {left.n_features} features and Y has {right.n_features}; they must be equal."
        )
    return all_distances(chosen.fitted(right), left, right, runner)
