"""The one measure of recall, and a scorer for Pipelines that search codes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.parameters import check_real
from sklearn_lsh._utils.validation import as_rows
from sklearn_lsh.metrics._registry import get_metric

#: Distances within this share of each other tie.
TIE = 1e-12
#: Some neighbours of each query, and their distances.
Neighbours = tuple[Pairs, np.ndarray]


def measure_recall(found: Neighbours, truth: Neighbours, weights: np.ndarray) -> float:
    """Give the weighted share of the true neighbours, which are sorted, that were found.

    A row that ties with the farthest true one can stand for it, but not for a nearer one.
    """
    farthest = np.append(truth[1], 0.0)[truth[0].starts[1:] - 1]

    def count(neighbours: Neighbours, side: float) -> np.ndarray:
        owners, limits = neighbours[0].queries, farthest + side * TIE * np.abs(farthest)
        return np.bincount(owners, neighbours[1] <= limits[owners], len(weights))

    missed = count(truth, -1) - count(found, -1)
    hits = weights @ np.minimum(count(found, 1), truth[0].sizes - missed)
    wanted = weights @ truth[0].sizes
    return min(float(hits / wanted), 1.0) if wanted else 1.0


def rate(recall: float, wanted: float, work: float) -> float:
    """Rate a setting: it must reach the wanted recall, and should then do little work."""
    return 1 / (1 + work) if recall - wanted >= -1e-12 else recall - wanted


def make_recall_scorer(
    metric: Any, *, metric_params: dict[str, Any] | None = None, recall: float | None = None
) -> Any:
    """Make a ``scoring`` that judges a search over codes by the rows that were hashed.

    The last step of such a Pipeline sees only codes, so its own ``score`` is content with useless
    ones. This scorer passes the held-out rows through the fitted steps, lets a clone of the search
    find their neighbours among themselves, and compares those with the true neighbours of the rows
    as they enter the first hasher.

    Parameters
    ----------
    metric : str, FDivergence or callable
        The distance that the codes should preserve: any metric of
        :class:`~sklearn_lsh.LSHNeighbors`.
    metric_params : dict, default=None
        Its parameters.
    recall : float, default=None
        If set, rate as :meth:`~sklearn_lsh.LSHNeighbors.score` does: below 0 if the recall falls
        short of this, and otherwise higher for less work. None gives the recall itself.

    Returns
    -------
    callable
        ``scorer(estimator, X, y=None)``, for a Pipeline that ends in a search for ``n_neighbors``.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_lsh import LSHNeighbors, MinHashTransformer
    >>> from sklearn_lsh.metrics import make_recall_scorer
    >>> search = LSHNeighbors(metric="hamming", random_state=0)
    >>> pipeline = make_pipeline(MinHashTransformer(random_state=0), search)
    >>> grid = {"minhashtransformer__n_hashes": [4, 256]}
    >>> tuned = GridSearchCV(pipeline, grid, scoring=make_recall_scorer("jaccard"), cv=2)
    >>> tuned.fit(load_digits().data > 7).best_params_
    {'minhashtransformer__n_hashes': 256}
    """
    get_metric(metric, metric_params)
    wanted = None if recall is None else check_real("recall", recall, 0, 1, "(]")
    return _RecallScorer(metric, metric_params, wanted)


@dataclass
class _RecallScorer:
    metric: Any
    metric_params: dict[str, Any] | None
    recall: float | None

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        *steps, last = _steps_of(estimator)
        search = last._new_index() if hasattr(last, "_new_index") else last
        if not hasattr(search, "search_stats") or search.radius is not None:
            raise ValueError(
                "Recall is scored for a Pipeline that ends in an LSHNeighbors with no radius; "
                f"this one ends in {last!r}."
            )
        codes, is_hashed = X, False
        for step in steps:
            is_hashed |= any(map(_is_hasher, [step, *step.get_params().values()]))
            codes = step.transform(codes)
            X = X if is_hashed else codes
        search = clone(search).fit(codes)
        found = self._judged(search.kneighbors(return_distance=False), X, type(search))
        return (
            found if self.recall is None else rate(found, self.recall, search.search_stats().work)
        )

    def _judged(self, found: np.ndarray, X: Any, kind: type) -> float:
        (n_rows, k), metric = found.shape, get_metric(self.metric, self.metric_params)
        exact = kind(k, metric=self.metric, metric_params=self.metric_params, recall=1.0)
        distances, rows = exact.fit(X).kneighbors()
        given, starts = as_rows(X, metric.domain), np.arange(n_rows + 1) * k
        metric, pairs = metric.fitted(given), Pairs(starts, found.ravel())
        points = metric.prepare(given)
        truth = Pairs(starts, rows.ravel()), distances.ravel()
        return measure_recall(
            (pairs, metric.distances(points, points, pairs)), truth, np.ones(n_rows)
        )


def _steps_of(estimator: Any) -> list[Any]:
    if not hasattr(estimator, "named_steps"):
        return [] if estimator is None or isinstance(estimator, str) else [estimator]
    return [inner for _, step in estimator.steps for inner in _steps_of(step)]


def _is_hasher(step: Any) -> bool:
    return hasattr(step, "collision_probability")
