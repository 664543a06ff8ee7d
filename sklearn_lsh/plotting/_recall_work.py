"""Recall against work, for the settings of a grid search."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from sklearn_lsh._utils.parameters import check_integer
from sklearn_lsh.plotting._base import Display, line_style


class RecallWorkDisplay(Display):
    """The recall and the work of each setting in a grid search, with the elected one marked.

    Run the search with ``scoring=RecallWorkDisplay.scoring`` and ``refit="score"``. It elects what
    it would have without them, and records both measures. Then call :meth:`from_cv_results`.
    The parameters are kept as attributes.

    Parameters
    ----------
    recall : array-like of shape (n_settings,)
        The measured recall of each setting.
    work : array-like of shape (n_settings,)
        Its work, as a share of verifying every row.
    best_index : int, default=None
        The setting to mark.
    labels : sequence of str, default=None
        The name of each setting. The legend shows that of the marked one.
    target_recall : float, default=None
        The recall that was asked for, to draw as a line.
    table_recall : array-like of shape (n_settings,), default=None
        The recall of each setting's tables alone. Where it is lower, a cross marks it.
    fallback : array-like of shape (n_settings,), default=None
        The share of queries that were searched exactly, to write beside that cross.

    Attributes
    ----------
    points_ : matplotlib Line2D
        A marker for each setting.
    frontier_ : matplotlib Line2D
        The best recall that each amount of work buys.
    best_ : matplotlib Line2D or None
        The mark on the elected setting.
    tables_ : matplotlib Line2D or None
        The crosses.
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        The figure.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn_lsh import LSHNeighbors
    >>> from sklearn_lsh.plotting import RecallWorkDisplay
    >>> grid = GridSearchCV(
    ...     LSHNeighbors(recall=0.9, random_state=0),
    ...     {"K": [2, 6], "L": [2, 30]},
    ...     scoring=RecallWorkDisplay.scoring,
    ...     refit="score",
    ...     cv=2,
    ... ).fit(load_digits().data > 7)
    >>> display = RecallWorkDisplay.from_cv_results(grid.cv_results_, target_recall=0.9)
    >>> display.best_.get_label()
    'Elected: K=6, L=30'
    """

    def __init__(
        self,
        *,
        recall: ArrayLike,
        work: ArrayLike,
        best_index: int | None = None,
        labels: Sequence[str] | None = None,
        target_recall: float | None = None,
        table_recall: ArrayLike | None = None,
        fallback: ArrayLike | None = None,
    ) -> None:
        self.table_recall = table_recall
        self.fallback = fallback
        self.recall = recall
        self.work = work
        self.best_index = best_index
        self.labels = labels
        self.target_recall = target_recall

    @staticmethod
    def scoring(estimator: Any, X: Any, y: Any = None) -> dict[str, float]:
        """Measure a setting. Pass this function itself as the ``scoring`` of a grid search.

        Parameters
        ----------
        estimator : LSHNeighbors or Pipeline
            A fitted search, or a Pipeline that ends in one.
        X : {array-like, sparse matrix}
            The queries.
        y : None
            Ignored.

        Returns
        -------
        dict
            The search's ``score``, and all the measures of
            :meth:`~sklearn_lsh.LSHNeighbors.search_stats`.
        """
        while isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        if not hasattr(estimator, "search_stats"):
            raise ValueError(
                "Recall and work are measured on an LSHNeighbors, or a Pipeline that ends in one; "
                f"got {type(estimator).__name__}."
            )
        return {"score": estimator.score(X), **estimator.search_stats(X)}

    @classmethod
    def from_cv_results(
        cls, cv_results: Any, *, target_recall: float | None = None, ax: Any = None, **kwargs: Any
    ) -> Self:
        """Draw the results of a grid search or a randomised one.

        Parameters
        ----------
        cv_results : dict or DataFrame
            The ``cv_results_`` of a search that was scored by :meth:`scoring`. Settings whose
            fit failed are not drawn.
        target_recall : float, default=None
            The recall that was asked for, to draw as a line.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        **kwargs
            Properties of the markers, as for :func:`matplotlib.pyplot.plot`.

        Returns
        -------
        RecallWorkDisplay
            The display, drawn.
        """
        needed = ("mean_test_recall", "mean_test_work", "rank_test_score", "params")
        keys = cv_results.keys() if hasattr(cv_results, "keys") else ()
        if missing := [name for name in needed if name not in keys]:
            raise ValueError(
                f"cv_results lacks {', '.join(missing)}. Pass the cv_results_ of a search that "
                "was run with scoring=RecallWorkDisplay.scoring and refit='score'."
            )
        recall, work, ranks, settings = (np.asarray(cv_results[name]) for name in needed)
        return cls(
            recall=recall,
            work=work,
            best_index=int(np.argmin(ranks)),
            labels=[_label(setting) for setting in settings],
            target_recall=target_recall,
            table_recall=cv_results.get("mean_test_table_recall"),
            fallback=cv_results.get("mean_test_fallback"),
        ).plot(ax, **kwargs)

    def plot(self, ax: Any = None, **kwargs: Any) -> Self:
        """Draw the settings.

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
        recall, work = np.asarray(self.recall, dtype=float), np.asarray(self.work, dtype=float)
        if recall.ndim != 1 or recall.shape != work.shape:
            raise ValueError(
                "recall and work must each have one number for each setting; got shapes "
                f"{recall.shape} and {work.shape}."
            )
        if self.best_index is not None:
            check_integer("best_index", self.best_index, 0, len(recall) - 1)

        ax = self._use(ax)
        style = line_style(kwargs, marker="o", linestyle="none", label="Settings")
        (self.points_,) = ax.plot(work, recall, **style)
        order = np.argsort(work)[: np.count_nonzero(~np.isnan(work))]
        steps = {"drawstyle": "steps-post", "color": self.points_.get_color(), "alpha": 0.35}
        (self.frontier_,) = ax.plot(work[order], np.fmax.accumulate(recall[order]), **steps)
        if self.target_recall is not None:
            label = f"Recall asked for: {self.target_recall:g}"
            ax.axhline(self.target_recall, color="gray", linestyle="--", linewidth=1, label=label)
        self.best_, self.tables_ = None, self._draw_tables_alone(recall, work)
        if (best := self.best_index) is not None:
            label = "Elected" if self.labels is None else f"Elected: {self.labels[best]}"
            ring = {"markersize": 13, "markeredgewidth": 2, "fillstyle": "none", "color": "C3"}
            (self.best_,) = ax.plot(work[best], recall[best], "o", label=label, **ring)
        ax.set(xscale="log", xlabel="Work (share of verifying every row)", ylabel="Recall")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.legend(loc="lower right")
        return self

    def _draw_tables_alone(self, recall: np.ndarray, work: np.ndarray) -> Any:
        """Show how much of a setting's recall is owed to the exact search."""
        alone = recall if self.table_recall is None else np.asarray(self.table_recall, dtype=float)
        if alone.shape != recall.shape:
            raise ValueError(f"table_recall must have the shape {recall.shape}; got {alone.shape}.")
        if not len(lower := np.flatnonzero(alone < recall - 0.005)):
            return None
        color = self.points_.get_color()
        self.ax_.vlines(work[lower], alone[lower], recall[lower], color, ":", linewidth=1)
        for at in lower if self.fallback is not None else ():
            text, place = f"{np.asarray(self.fallback)[at]:.0%}", (work[at], alone[at])
            self.ax_.annotate(text, place, (5, -3), textcoords="offset points", fontsize="x-small")
        label = "Tables alone" + ", and the share of exact queries" * (self.fallback is not None)
        return self.ax_.plot(work[lower], alone[lower], "x", color=color, label=label)[0]


def _label(setting: dict[str, Any]) -> str:
    """Name a setting, without the steps that lead to each parameter."""
    return ", ".join(
        f"{name.rpartition('__')[2]}={format(value, '.3g') if isinstance(value, float) else value}"
        for name, value in setting.items()
    )
