"""Ways to make a metric from a metric."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from sklearn.utils.validation import check_array

from sklearn_lsh._utils.parameters import check_option, check_real


def _clip(d: np.ndarray) -> np.ndarray:
    return np.minimum(d, 1.0)


def _ratio(d: np.ndarray) -> np.ndarray:
    return d / (1 + d)


_CONCAVE: dict[str, Any] = {"clip": _clip, "ratio": _ratio, "sqrt": np.sqrt, "log1p": np.log1p}
#: What SciPy would otherwise estimate anew from the rows of each call.
_LEARNED = {"seuclidean": "V", "mahalanobis": "VI"}


class DerivedMetric:
    """One of SciPy's metrics, and the transforms that keep it a metric.

    Each transform gives a new object. Call one on two rows, as any estimator with a callable
    ``metric`` does, or get all distances much faster from :meth:`pairwise`. The result obeys the
    triangle inequality if the base does, which ``"cosine"`` and ``"sqeuclidean"`` do not.

    Parameters
    ----------
    metric : str or callable, default="euclidean"
        Any metric of :func:`scipy.spatial.distance.cdist`.
    **params
        Its parameters, such as ``p`` for ``"minkowski"``.

    Examples
    --------
    >>> from sklearn_lsh.theory import DerivedMetric
    >>> jaccard = DerivedMetric("hamming").steinhaus()
    >>> jaccard([1, 1, 1, 0], [0, 1, 1, 1])
    0.5
    >>> DerivedMetric("minkowski", p=1).concave("ratio").pairwise([[0, 0], [1, 2]])
    array([[0.  , 0.75],
           [0.75, 0.  ]])
    """

    def __init__(self, metric: Any = "euclidean", **params: Any) -> None:
        needed = _LEARNED.get(metric) if isinstance(metric, str) else None
        if needed and needed not in params:
            raise ValueError(f"metric={metric!r} needs {needed}, so that it is one fixed metric.")
        if "p" in params and metric == "minkowski":
            check_real("p", params["p"], 1)
        self._metric, self._params = metric, params
        #: The name of each transform, and its arguments.
        self._steps: tuple[tuple[Any, ...], ...] = ()

    def concave(self, function: Any, *, scale: float = 1.0) -> "DerivedMetric":
        """Give the metric ``function(d / scale)``, which ranks neighbours as ``d`` does.

        Parameters
        ----------
        function : {"ratio", "clip", "sqrt", "log1p"} or callable
            ``"ratio"`` is ``d / (1 + d)`` and ``"clip"`` is ``min(d, 1)``; both are at most 1.
            A callable takes an array, and must be 0 at 0, rising and concave. That is checked on
            a grid, which can find a fault but cannot prove that there is none.
        scale : float, default=1.0
            The unit of distance.
        """
        if callable(function):
            _check_concave(function)
        else:
            check_option("function", function, _CONCAVE)
        return self._then("concave", function, check_real("scale", scale, ends="()"))

    def steinhaus(self, anchor: ArrayLike | None = None) -> "DerivedMetric":
        """Give the metric ``2 d(x, y) / (d(x, a) + d(y, a) + d(x, y))``, which is at most 1.

        About the origin it turns Hamming into Jaccard, and cityblock into weighted Jaccard.

        Parameters
        ----------
        anchor : array-like of shape (n_features,), default=None
            The point ``a``. None means the origin.
        """
        if anchor is not None and np.ndim(anchor) != 1:
            raise ValueError(f"anchor must be one flat row or None; got {anchor!r}.")
        point = None if anchor is None else check_array([anchor], input_name="anchor")[0]
        return self._then("steinhaus", point)

    def pairwise(self, X: ArrayLike, Y: ArrayLike | None = None) -> np.ndarray:
        """Give the distance from each row of ``X`` to each row of ``Y``.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Dense rows.
        Y : array-like of shape (n_rows, n_features), default=None
            More such rows. None means ``X``.
        """
        left = check_array(X, input_name="X")
        right = left if Y is None else check_array(Y, input_name="Y")
        return self._distances(left, right, len(self._steps))

    def __call__(self, u: ArrayLike, v: ArrayLike) -> float:
        """Give the distance between two rows."""
        return self._distances(np.asarray(u)[None], np.asarray(v)[None], len(self._steps)).item()

    def _then(self, *step: Any) -> "DerivedMetric":
        derived = copy.copy(self)
        derived._steps = (*self._steps, step)
        return derived

    def _distances(self, X: np.ndarray, Y: np.ndarray, depth: int) -> np.ndarray:
        """Apply the first ``depth`` transforms."""
        if depth == 0:
            return cdist(X, Y, self._metric, **self._params)
        name, *arguments = self._steps[depth - 1]
        between = self._distances(X, Y, depth - 1)
        if name == "concave":
            function, scale = arguments
            return (function if callable(function) else _CONCAVE[function])(between / scale)
        anchor = np.zeros_like(X[:1]) if arguments[0] is None else arguments[0][None]
        if anchor.shape[1] != X.shape[1]:
            raise ValueError(f"The anchor has {anchor.size} features and the rows {X.shape[1]}.")
        around = self._distances(X, anchor, depth - 1) + self._distances(anchor, Y, depth - 1)
        total = around + between
        return np.divide(2 * between, total, out=np.zeros_like(total), where=total != 0)

    def __repr__(self) -> str:
        params = "".join(f", {name}={value!r}" for name, value in self._params.items())
        steps = "".join(
            f".{name}({first!r}{''.join(f', scale={scale!r}' for scale in rest)})"
            for name, first, *rest in self._steps
        )
        return f"DerivedMetric({self._metric!r}{params}){steps}"


def _check_concave(function: Callable[[np.ndarray], Any]) -> None:
    grid = np.append(0.0, np.geomspace(1e-6, 1e6, 241))
    values = np.asarray(function(grid.copy()), dtype=np.float64)
    if values.shape != grid.shape or values[0] != 0 or not values[-1] > 0:
        raise ValueError(
            "function must map an array of distances to an array, 0 to 0 and others above 0."
        )
    rounding = 1e-12 * np.abs(values[1:]) + 1e-15
    share = (grid[1:-1] - grid[:-2]) / (grid[2:] - grid[:-2])
    chords = values[:-2] + share * (values[2:] - values[:-2])
    for fault, holds in (
        ("falls", np.diff(values) >= -rounding),
        ("is not concave", values[1:-1] >= chords - rounding[1:]),
    ):
        if not holds.all():
            raise ValueError(
                f"function {fault} near {grid[holds.argmin() + 1]:.3g}, so its result may not be "
                "a metric; use a rising concave one, such as 'ratio'."
            )
