"""The S-curve of hash tables, over the pairs of a data set."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from sklearn_lsh._utils.parameters import check_integer
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.validation import validate_rows
from sklearn_lsh.dedup._deduplicator import Deduplicator
from sklearn_lsh.metrics._registry import get_metric
from sklearn_lsh.neighbors._neighbors import LSHNeighbors
from sklearn_lsh.plotting._base import Display, generator, line_style, some_of
from sklearn_lsh.theory._banding import as_probabilities, s_curve

#: The rows that stand in for all those that are not a query's neighbours.
_N_OTHERS = 2000
_EDGES = np.linspace(0, 1, 51)


class SCurveDisplay(Display):
    """The chance that hash tables propose a pair, over the similarities in your data.

    A pair's similarity is here the chance that one of its hashes agrees: for MinHash, its Jaccard
    similarity. Good tables have a curve that is high over the true neighbours and low over the
    other rows. Where the two histograms overlap, no ``K`` and ``L`` can part them.

    Make one with :meth:`from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    K : int
        The number of hashes in a key.
    L : int
        The number of tables.
    neighbor_similarities : array-like of shape (n_neighbor_pairs,)
        The similarities of pairs that the search should find.
    other_similarities : array-like of shape (n_other_pairs,)
        Those of other pairs.
    weights : (float, float), default=(1.0, 1.0)
        The rows for each query that one pair of either kind stands for.

    Attributes
    ----------
    line_ : matplotlib Line2D
        The curve.
    ax_ : matplotlib Axes
        The axes of the curve.
    histogram_ax_ : matplotlib Axes
        Their twin, with the histograms.
    figure_ : matplotlib Figure
        The figure.

    See Also
    --------
    sklearn_lsh.theory.s_curve : The curve as a function.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_lsh import LSHNeighbors
    >>> from sklearn_lsh.plotting import SCurveDisplay
    >>> X = load_digits().data > 7
    >>> search = LSHNeighbors(5, K=8, L=20, random_state=0).fit(X)
    >>> display = SCurveDisplay.from_estimator(search, X, random_state=0)
    >>> display.line_.get_label()
    'K=8, L=20'
    """

    def __init__(
        self,
        *,
        K: int,
        L: int,
        neighbor_similarities: ArrayLike,
        other_similarities: ArrayLike,
        weights: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        self.K = K
        self.L = L
        self.neighbor_similarities = neighbor_similarities
        self.other_similarities = other_similarities
        self.weights = weights

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        n_samples: int = 500,
        random_state: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the curve of a fitted search over the pairs of ``X``.

        Parameters
        ----------
        estimator : LSHNeighbors or Deduplicator
            Fitted, with tables. Its ``n_neighbors``, ``radius`` or ``threshold`` says which
            pairs are true neighbours.
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The fitted rows, or rows like them.
        n_samples : int, default=500
            The most rows to draw as queries.
        random_state : int, RandomState or Generator, default=None
            Chooses those rows.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        **kwargs
            Properties of the curve, as for :func:`matplotlib.pyplot.plot`.

        Returns
        -------
        SCurveDisplay
            The display, drawn.
        """
        _check_has_tables(estimator)
        metric = get_metric(estimator.metric, estimator.metric_params)
        rows, rng = validate_rows(estimator, X, metric.domain, reset=False), generator(random_state)
        queries = some_of(len(rows), check_integer("n_samples", n_samples), rng)
        others = some_of(len(rows), _N_OTHERS, rng)
        neighbors = _true_neighbors(estimator, rows, queries)

        def similarities(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            pair = rows[left].to_matrix(), rows[right].to_matrix()
            return np.clip(estimator.hasher_.collision_probability(*pair), 0, 1)

        near, is_other = [np.empty(0)], queries[:, None] != others
        for i, found in enumerate(neighbors):
            if len(found):
                near.append(similarities(queries[i : i + 1], found)[0])
                is_other[i] &= ~np.isin(others, found)
        far = similarities(queries, others)[is_other]
        n_far = len(rows) - 1 - sum(map(len, neighbors)) / len(queries)
        return cls(
            K=estimator.K_,
            L=estimator.L_,
            neighbor_similarities=np.concatenate(near),
            other_similarities=far,
            weights=(1 / len(queries), n_far / max(len(far), 1)),
        ).plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> Self:
        """Draw the curve and the histograms.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        **kwargs
            Properties of the curve, as for :func:`matplotlib.pyplot.plot`.

        Returns
        -------
        self : object
            The display.
        """
        near = as_probabilities("neighbor_similarities", self.neighbor_similarities)
        far = as_probabilities("other_similarities", self.other_similarities)
        grid = np.linspace(0, 1, 501)
        curve = s_curve(grid, self.K, self.L)

        ax = self._use(ax)
        style = line_style(kwargs, color="black", label=f"K={self.K}, L={self.L}")
        (self.line_,) = ax.plot(grid, curve, **style)
        ax.set(xlim=(0, 1), ylim=(0, 1.02), ylabel="Chance of being a candidate")
        ax.set_xlabel("Similarity (the chance that one hash agrees)")

        twin = self.histogram_ax_ = ax.twinx()
        kinds = zip(("True neighbours", "Other rows"), (near, far), self.weights, strict=True)
        bars = [
            twin.stairs(
                np.histogram(values, _EDGES)[0] * weight, _EDGES, fill=True, alpha=0.55, label=name
            )
            for name, values, weight in kinds
        ]
        bars[0].set_zorder(bars[1].get_zorder() + 1)  # The few in front of the many.
        twin.set(ylabel="Rows for each query", yscale="log" if near.size + far.size else "linear")
        # The twin is made last, and would otherwise cover the curve.
        ax.set_zorder(twin.get_zorder() + 1)
        ax.patch.set_visible(False)
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3, "frameon": False}
        ax.legend(handles=[self.line_, *bars], columnspacing=1, handlelength=1.2, **above)
        return self


def _check_has_tables(estimator: Any) -> None:
    if not isinstance(estimator, LSHNeighbors | Deduplicator):
        raise ValueError(
            f"estimator must be a fitted LSHNeighbors or Deduplicator; got "
            f"{type(estimator).__name__}. From a Pipeline or a grid search, pass that step."
        )
    check_is_fitted(estimator)
    if estimator.algorithm_ != "tables":
        raise ValueError(
            f"Only tables have an S-curve, and this search has algorithm_="
            f"{estimator.algorithm_!r}. Fit it with algorithm='tables', or set K and L."
        )


def _true_neighbors(estimator: Any, rows: Rows, queries: np.ndarray) -> list[np.ndarray]:
    """Search exactly for the rows that each query should find, itself left out."""
    shared = {name: getattr(estimator, name) for name in ("metric", "metric_params", "n_jobs")}
    exact = LSHNeighbors(algorithm="exact", **shared).fit(rows.to_matrix())
    asked = rows[queries].to_matrix()
    is_deduplicator = isinstance(estimator, Deduplicator)
    radius = 1 - estimator.threshold if is_deduplicator else estimator.radius
    if radius is None:
        k = estimator.n_neighbors
        found = exact.kneighbors(asked, min(k + 1, len(rows)), return_distance=False)
    else:
        k, found = None, exact.radius_neighbors(asked, radius, return_distance=False)
    return [near[near != query][:k] for query, near in zip(queries, found, strict=True)]
