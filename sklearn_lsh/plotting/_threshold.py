"""What deduplication does at each threshold."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.metrics.cluster import pair_confusion_matrix
from sklearn.pipeline import Pipeline

from sklearn_lsh.dedup._deduplicator import Deduplicator
from sklearn_lsh.plotting._base import Display

_LABELS = {
    "removed": "Share of rows removed",
    "largest": "Share in the largest cluster",
    "precision": "Pairwise precision",
    "recall": "Pairwise recall",
    "f1": "Pairwise F1",
}


class ThresholdDisplay(Display):
    """The clusters of a :class:`~sklearn_lsh.Deduplicator` against its threshold.

    Where the largest cluster shoots up, chains begin to join unrelated rows: stay above that.
    Make one with :meth:`from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    thresholds : array-like of shape (n_thresholds,)
        The thresholds.
    removed, largest : array-like of shape (n_thresholds,)
        The share of rows that is removed, and the share that is in the largest cluster.
    precision, recall, f1 : array-like of shape (n_thresholds,), default=None
        These measures over the pairs of rows that share a cluster.

    Attributes
    ----------
    lines_ : dict of matplotlib Line2D
        The line of each measure, by the name of its parameter.
    best_threshold_ : float or None
        The highest threshold with the best F1, if that is known.
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        The figure.

    Examples
    --------
    >>> from sklearn_lsh import Deduplicator, ShingleVectorizer
    >>> from sklearn_lsh.plotting import ThresholdDisplay
    >>> X = ShingleVectorizer("char").transform(["Acme Ltd", "Acme Ltd.", "Acne Ltd", "Bolt AG"])
    >>> ThresholdDisplay.from_estimator(Deduplicator(), X, [0, 0, 1, 2]).best_threshold_
    0.85
    """

    def __init__(
        self,
        *,
        thresholds: ArrayLike,
        removed: ArrayLike,
        largest: ArrayLike,
        precision: ArrayLike | None = None,
        recall: ArrayLike | None = None,
        f1: ArrayLike | None = None,
    ) -> None:
        self.thresholds = thresholds
        self.removed = removed
        self.largest = largest
        self.precision = precision
        self.recall = recall
        self.f1 = f1

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any = None, *, thresholds: Any = None, ax: Any = None
    ) -> Self:
        """Cluster the rows at each threshold, and draw the outcome.

        Parameters
        ----------
        estimator : Deduplicator, or a Pipeline that ends in one
            It is cloned, so it need not be fitted and is not changed.
        X : {array-like, sparse matrix}
            The rows. A sample understates duplicates and chains, so pass all of them.
        y : array-like of shape (n_rows,), default=None
            The true cluster of each row. A row with no duplicate has a label of its own.
        thresholds : array-like, default=None
            None means from 0.95 down to 0.1 in steps of 0.05, until one cluster has nine rows in
            ten. Low thresholds are slow on large data.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        ThresholdDisplay
            The display, drawn.
        """
        last = estimator[-1] if isinstance(estimator, Pipeline) else estimator
        if not isinstance(last, Deduplicator):
            raise ValueError(f"estimator must be, or end in, a Deduplicator; got {last!r}.")
        if last is not estimator and len(estimator) > 1:
            X = clone(estimator[:-1]).fit_transform(X)
        asked = np.arange(95, 5, -5) / 100 if thresholds is None else np.ravel(thresholds)
        if not len(asked):
            raise ValueError("thresholds is empty.")
        truth, rows = None if y is None else _numbered(y), []
        for threshold in np.sort(asked)[::-1].tolist():
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".* joined only by a chain")
                labels = clone(last).set_params(threshold=threshold).fit_predict(X)
            shares = np.bincount(labels) / len(labels)
            scores = () if truth is None else _pair_scores(truth, labels)
            rows.append((threshold, 1 - len(shares) / len(labels), shares.max(), *scores))
            if thresholds is None and shares.max() >= 0.9:
                break
        measures = dict(zip(("thresholds", *_LABELS), np.array(rows[::-1]).T, strict=False))
        return cls(**measures).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the measures.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        ThresholdDisplay
            The display.
        """
        ax, thresholds = self._use(ax), np.asarray(self.thresholds, dtype=float)
        self.lines_ = {
            name: ax.plot(thresholds, values, marker=".", label=label)[0]
            for name, label in _LABELS.items()
            if (values := getattr(self, name)) is not None
        }
        self.best_threshold_ = None
        if self.f1 is not None:
            best = float(thresholds[np.lexsort((thresholds, np.asarray(self.f1)))[-1]])
            ax.axvline(best, color="grey", linestyle=":", label=f"Best F1, at {best:g}")
            self.best_threshold_ = best
        ax.set(xlabel="Threshold", ylim=(-0.02, 1.02))
        ax.legend()
        return self


def _numbered(y: Any) -> np.ndarray:
    labels, numbers = np.asarray(y), dict[Any, int]()
    if labels.ndim != 1 or any(each is None or str(each) in ("nan", "<NA>") for each in labels):
        raise ValueError("y must have one label for each row, and none missing.")
    return np.array([numbers.setdefault(each, len(numbers)) for each in labels.tolist()])


def _pair_scores(truth: np.ndarray, labels: np.ndarray) -> tuple[float, float, float]:
    """Where no pair is found, none is wrong; where none is true, none is missed."""
    (_, wrong), (missed, right) = pair_confusion_matrix(truth, labels).tolist()
    precision, recall = (right / (right + bad) if bad else 1.0 for bad in (wrong, missed))
    return precision, recall, 2 * right / (2 * right + wrong + missed) if wrong + missed else 1.0
