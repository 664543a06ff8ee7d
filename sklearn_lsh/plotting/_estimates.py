"""Distances estimated from codes, against the true ones."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.validation import check_is_fitted

from sklearn_lsh._utils.parameters import check_integer
from sklearn_lsh.hashers._base import DistanceHasher
from sklearn_lsh.hashers._sparsehash import SparseHashTransformer
from sklearn_lsh.hashers.projection._hellinger import HellingerLSH
from sklearn_lsh.hashers.projection._p_stable import EuclideanLSH
from sklearn_lsh.hashers.projection._simhash import CosineLSH
from sklearn_lsh.metrics._pairwise import pairwise_distances
from sklearn_lsh.plotting._base import Display, generator, line_style, some_of

#: What these hashers estimate. The others estimate the chance that a whole code differs.
_ESTIMATED_METRICS = {
    CosineLSH: "cosine",
    EuclideanLSH: "euclidean",
    HellingerLSH: "hellinger",
    SparseHashTransformer: "jaccard",
}
_N_BANDS, _PAIRS_PER_BAND = 40, 50


class DistanceEstimateDisplay(Display):
    """The distances that a hasher estimates from its codes, against the true ones.

    The spread about the diagonal is the price of short codes, and a bend away from it is a bias.
    Make one with :meth:`from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    true_distances : array-like of shape (n_pairs,)
        The exact distance of each pair.
    estimated_distances : array-like of shape (n_pairs,)
        Its estimate.
    name : str, default=None
        The name in the legend, which also gives the root mean squared error of these pairs.

    Attributes
    ----------
    points_ : matplotlib Line2D
        A marker for each pair.
    line_ : matplotlib AxLine
        The diagonal.
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        The figure.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn_lsh import MinHashTransformer
    >>> from sklearn_lsh.plotting import DistanceEstimateDisplay
    >>> X = load_digits().data > 7
    >>> hasher = MinHashTransformer(256, random_state=0).fit(X)
    >>> display = DistanceEstimateDisplay.from_estimator(hasher, X, random_state=0)
    >>> display.points_.get_label()
    'MinHashTransformer (RMSE 0.0...)'
    """

    def __init__(
        self, *, true_distances: ArrayLike, estimated_distances: ArrayLike, name: str | None = None
    ) -> None:
        self.true_distances = true_distances
        self.estimated_distances = estimated_distances
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        metric: Any = None,
        metric_params: dict[str, Any] | None = None,
        n_samples: int = 500,
        name: str | None = None,
        random_state: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Draw a fitted hasher's estimates for pairs of rows of ``X``.

        Far pairs outnumber near ones, so at most 2,000 pairs are kept, spread as evenly over the
        true distances as the data allow.

        Parameters
        ----------
        estimator : hasher
            Fitted, with the method ``estimate_distance``.
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows.
        metric : str or FDivergence, default=None
            The true distance. None means the one that the hasher estimates; for a hasher of
            your own, name it.
        metric_params : dict, default=None
            The parameters of ``metric``.
        n_samples : int, default=500
            The most rows to draw. All their pairs are measured.
        name : str, default=None
            The name in the legend. None means the hasher's class.
        random_state : int, RandomState or Generator, default=None
            Chooses the rows and the pairs.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        **kwargs
            Properties of the markers, as for :func:`matplotlib.pyplot.plot`.

        Returns
        -------
        DistanceEstimateDisplay
            The display, drawn.
        """
        if not hasattr(estimator, "estimate_distance"):
            raise ValueError(
                "estimator must be a hasher with the method estimate_distance, such as "
                f"MinHashTransformer; got {type(estimator).__name__}."
            )
        check_is_fitted(estimator)
        rng, (X,) = generator(random_state), indexable(X)
        n_rows = X.shape[0] if hasattr(X, "shape") else len(X)
        X = _safe_indexing(X, some_of(n_rows, check_integer("n_samples", n_samples, 2), rng))
        true = _true_distances(estimator, X, metric, metric_params)
        pairs = np.triu_indices(len(true), 1)
        true, estimated = true[pairs], estimator.estimate_distance(estimator.transform(X))[pairs]
        kept = _spread(true, rng)
        return cls(
            true_distances=true[kept],
            estimated_distances=estimated[kept],
            name=type(estimator).__name__ if name is None else name,
        ).plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> Self:
        """Draw the pairs and the diagonal.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        **kwargs
            Properties of the markers, as for :func:`matplotlib.pyplot.plot`.

        Returns
        -------
        self : object
            The display.
        """
        true, estimated = np.asarray(self.true_distances), np.asarray(self.estimated_distances)
        if true.ndim != 1 or true.shape != estimated.shape or not true.size:
            raise ValueError(
                "true_distances and estimated_distances must each have one number for each of "
                f"some pairs; got shapes {true.shape} and {estimated.shape}."
            )
        error = f"RMSE {np.sqrt(np.mean((estimated - true) ** 2)):.2g}"
        label = error if self.name is None else f"{self.name} ({error})"

        ax = self._use(ax)
        dots = {"marker": ".", "markersize": 3, "linestyle": "none", "alpha": 0.5, "label": label}
        (self.points_,) = ax.plot(true, estimated, **line_style(kwargs, **dots))
        self.line_ = ax.axline((true[0], true[0]), slope=1, color="black", linewidth=1)
        ax.set(xlabel="True distance", ylabel="Estimated distance")
        ax.legend(loc="upper left", markerscale=3)
        return self


def _true_distances(hasher: Any, X: Any, metric: Any, params: dict[str, Any] | None) -> np.ndarray:
    if metric is None:
        if params is not None or not isinstance(hasher, DistanceHasher):
            reason = "metric_params needs one" if params is not None else "your hasher names none"
            raise ValueError(f"metric is None, and {reason}. Pass one, such as metric='jaccard'.")
        metric = next(
            (m for kind, m in _ESTIMATED_METRICS.items() if isinstance(hasher, kind)), None
        )
    if metric is None:
        rows = hasher._validate(X)
        return 1 - hasher._agreement(rows, rows)
    return pairwise_distances(X, metric=metric, **(params or {}))


def _spread(distances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Choose a few pairs at random from each band of distances."""
    shuffled = rng.permutation(len(distances))
    bands = np.digitize(distances[shuffled], np.histogram_bin_edges(distances, _N_BANDS)[1:-1])
    return np.concatenate([shuffled[bands == band][:_PAIRS_PER_BAND] for band in range(_N_BANDS)])
