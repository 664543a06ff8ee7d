"""The k-nearest-neighbour classifier over an approximate search."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.estimator import atomic
from sklearn_lsh._utils.state import require, stored_array
from sklearn_lsh.neighbors._supervised import SupervisedNeighbors, Votes

#: The most queries times classes that ``predict`` tallies at a time.
_TALLIES = 2**22


class LSHNeighborsClassifier(ClassifierMixin, SupervisedNeighbors):
    """Classify by the vote of the nearest rows, found at a recall that you name.

    This is the k-nearest-neighbour rule over an :class:`LSHNeighbors`. ``fit`` only builds the
    index, which ``partial_fit`` grows and :func:`save` stores. At ``recall=1.0`` it predicts what
    :class:`~sklearn.neighbors.KNeighborsClassifier` does, but for rows at equal distances, of
    which it takes the earlier. A tied vote goes to the first class.

    Parameters
    ----------
    n_neighbors : int, default=5
        The number of neighbours that vote.
    weights : {"uniform", "distance"} or callable, default="uniform"
        ``"distance"`` weighs a neighbour by the inverse of its distance; if some are at 0, only
        those count. A function takes an array of distances, and gives as many weights.
    radius : float, default=None
        If set, all rows within this distance vote instead. A query with none is an error.
    metric : str, FDivergence or callable, default="jaccard"
        Any metric of :class:`LSHNeighbors`. The default reads a row as the set of its non-zero
        columns; that of scikit-learn is ``"euclidean"``.
    metric_params : dict, default=None
        The metric's parameters.
    recall : float, default=0.95
        The expected share of true neighbours found. 1.0 is exact. See :ref:`recall`.
    hasher : estimator, default=None
        The hash family that proposes candidates, whose distances are then exact. None chooses
        one that suits the metric.
    K, L : int or "auto", default="auto"
        The hashes in a key, and the number of tables. If both are set, exactly those tables are
        searched, whatever ``recall`` is.
    algorithm : {"auto", "tables", "sketch", "exact"}, default="auto"
        Where candidates come from. ``"auto"`` takes the cheapest that reaches ``recall``.
    random_state : int, RandomState or Generator, default=None
        Seeds the hashes and the rows that the plan is measured on.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    verbose : bool, default=False
        Show progress bars.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,), or a list of them
        The sorted labels, of each output if there are several.
    outputs_2d_ : bool
        Whether there are several outputs.
    algorithm_, K_, L_, hasher_, expected_recall_, effective_metric_
        The plan of the search, as in :class:`LSHNeighbors`.
    n_samples_fit_ : int
        The number of fitted rows.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    LSHNeighborsRegressor : For targets that are quantities.
    LSHNeighbors : The search itself.

    References
    ----------
    Cover and Hart, "Nearest Neighbor Pattern Classification".

    Examples
    --------
    >>> from sklearn_lsh import LSHNeighborsClassifier
    >>> X = [[1, 1, 1, 0, 0], [1, 1, 0, 0, 0], [0, 0, 1, 1, 1], [0, 0, 0, 1, 1]]
    >>> model = LSHNeighborsClassifier(3).fit(X, ["left", "left", "right", "right"])
    >>> model.predict([[1, 0, 1, 0, 0]]).tolist()
    ['left']
    >>> model.predict_proba([[1, 0, 1, 0, 0]]).round(2)
    array([[0.67, 0.33]])
    """

    # ``_y`` has a column for each output, and holds places in that output's classes.
    classes_: Any
    outputs_2d_: bool

    @atomic
    def partial_fit(self, X: Any, y: Any, classes: Any = None) -> Self:
        """Append rows and their labels, which may be of new classes.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows to add. They are copied.
        y : array-like of shape (n_rows,) or (n_rows, n_outputs)
            Their labels.
        classes : array-like, or one for each output, default=None
            Labels to list in ``classes_`` even before they occur, which fixes the columns of
            :meth:`predict_proba`.

        Returns
        -------
        self : object
            The estimator. If the call fails or is interrupted, it is as it was.
        """
        return self._grow(X, y, classes)

    def predict(self, X: Any) -> np.ndarray:
        """Give the label that most neighbours have, by weight.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), or None
            The queries. None means the fitted rows, each left out of its own neighbours.

        Returns
        -------
        ndarray of shape (n_queries,) or (n_queries, n_outputs)
            The labels.
        """
        votes = self._votes(X)
        labels = [
            classes[np.concatenate([t.argmax(axis=1) for t in self._tallies(votes, output)])]
            for output, classes in enumerate(self._classes)
        ]
        return np.column_stack(labels) if self.outputs_2d_ else labels[0]

    def predict_proba(self, X: Any) -> Any:
        """Give each class's share of the vote.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features), or None
            The queries. None means the fitted rows, each left out of its own neighbours.

        Returns
        -------
        ndarray of shape (n_queries, n_classes), or a list of them
            The shares in the order of ``classes_``, for each output if there are several.
        """
        votes, shares = self._votes(X), []
        for output in range(self._y.shape[1]):
            tallies = np.concatenate(list(self._tallies(votes, output)))
            shares.append(tallies / tallies.sum(axis=1, keepdims=True))
        return shares if self.outputs_2d_ else shares[0]

    @property
    def _classes(self) -> list[np.ndarray]:
        return self.classes_ if self.outputs_2d_ else [self.classes_]

    def _votes(self, X: Any) -> Votes:
        votes = super()._votes(X)
        if self.radius is not None or callable(self.weights):
            totals = np.bincount(votes.queries, votes.weights, votes.n_queries)
            if len(lonely := np.flatnonzero(totals == 0)):
                raise ValueError(
                    f"{len(lonely):,} of the queries, such as row {lonely[0]}, have no neighbour "
                    "of any weight to vote. Raise radius or set it to None, or change weights."
                )
        return votes

    def _tallies(self, votes: Votes, output: int) -> Iterator[np.ndarray]:
        """Give the weight of each class, for consecutive blocks of the queries."""
        n_classes = len(self._classes[output])
        cells = votes.queries * n_classes + self._y[:, output][votes.rows]
        if votes.n_queries * n_classes <= _TALLIES:
            yield np.bincount(cells, votes.weights, votes.n_queries * n_classes).reshape(
                -1, n_classes
            )
            return
        for block in even_blocks(votes.n_queries, _TALLIES / n_classes):
            own = slice(*votes.queries.searchsorted([block.start, block.stop]))
            first, stop = block.start * n_classes, block.stop * n_classes
            weights = None if votes.weights is None else votes.weights[own]
            yield np.bincount(cells[own] - first, weights, stop - first).reshape(-1, n_classes)

    def _add_targets(self, y: Any, is_first: bool, classes: Any) -> None:
        y = check_array(y, ensure_2d=False, dtype=None, ensure_min_samples=0, input_name="y")
        is_2d = y.ndim == 2 and y.shape[1] > 1
        y = y if is_2d else column_or_1d(y, warn=True)
        try:
            if y.dtype.kind not in "biuU":  # These are labels, and the check would sort them.
                check_classification_targets(y)
        except TypeError as error:
            raise ValueError(
                f"y mixes labels of different types, or lacks some: {error}."
            ) from None
        columns = list(y.T) if is_2d else [y]
        if not is_first and len(columns) != self._y.shape[1]:
            raise ValueError(f"y has {len(columns)} outputs, but had {self._y.shape[1]} before.")
        if classes is not None and is_2d and len(classes) != len(columns):
            raise ValueError(f"classes must be a list for each of the {len(columns)} outputs.")
        labels, codes = [], []
        for output, column in enumerate(columns):
            known = [] if is_first else [self._classes[output]]
            named = [] if classes is None else [np.ravel(classes[output] if is_2d else classes)]
            labels.append(_united([*known, *named, np.unique(column)]))
            earlier = [labels[-1].searchsorted(old)[self._y[:, output]] for old in known]
            codes.append(np.concatenate([*earlier, labels[-1].searchsorted(column)]))
        self.classes_, self.outputs_2d_ = labels if is_2d else labels[0], is_2d
        self._y = np.column_stack(codes).astype(np.int64, copy=False)

    def _check_loaded(self) -> None:
        codes = stored_array(self._y, "targets", np.int64, None, len(self._classes))
        for column, classes in zip(codes.T, self._classes, strict=True):
            is_known = isinstance(classes, np.ndarray) and column.max() < len(classes)
            require(is_known and column.min() >= 0, "a target is none of the classes")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        tags.classifier_tags.poor_score = self._ignores_sizes()
        return tags


def _united(groups: list[np.ndarray]) -> np.ndarray:
    """Give the sorted labels of all groups. NumPy would turn numbers among strings into strings."""
    groups = [group for group in groups if len(group)] or groups
    if len({isinstance(group[0], str) for group in groups if len(group)}) > 1:
        shown = " and ".join(repr(group[:1].tolist()[0]) for group in groups)
        raise ValueError(f"The labels mix strings and numbers, such as {shown}; use one kind.")
    return groups[0] if len(groups) == 1 else np.unique(np.concatenate(groups))
