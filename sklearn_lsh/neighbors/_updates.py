"""Adding, replacing, removing and erasing the rows of an index."""

from collections.abc import Callable, Set
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.caller import warn_caller
from sklearn_lsh._utils.estimator import atomic
from sklearn_lsh._utils.pairs import NO_ROWS
from sklearn_lsh._utils.parameters import check_option
from sklearn_lsh._utils.rows import DenseRows, Rows
from sklearn_lsh._utils.validation import validate_rows
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.neighbors._base import GrowingEstimator
from sklearn_lsh.neighbors._ids import Ids, check_ids, read_ids
from sklearn_lsh.neighbors._merging import merged, merged_ids
from sklearn_lsh.neighbors._segments import Collection
from sklearn_lsh.planning._parameters import (
    GRAPH_MODES,
    SearchParameters,
    planned_request,
)


class UpdatableEstimator(GrowingEstimator):
    """Keeps the rows of a neighbour search, and their ids, as they change."""

    mode: str
    _ids: Ids | None = None
    _rebuilt = (*GrowingEstimator._rebuilt, "n_samples_fit_", "_ids")

    @atomic
    def partial_fit(self, X: Any, y: Any = None, *, ids: Any = None) -> Self:
        """Append rows, which are numbered after those already there.

        ``recall`` keeps holding: each time the index has tripled, the search is planned anew,
        with the parameters as they are then. If ``K`` and ``L`` are both set, the first call's
        tables stay. New rows may be hashed only when a query first needs them.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows to add. They are copied.
        y : None
            Ignored.
        ids : array-like of shape (n_rows,), default=None
            Distinct integers or strings, given with every batch or with none. A row with a
            known id replaces the old one, which is removed.

        Returns
        -------
        self : object
            The estimator. If the call fails or is interrupted, it is as it was.

        Examples
        --------
        >>> from sklearn_lsh import LSHNeighbors
        >>> index = LSHNeighbors(1).partial_fit([[1, 1, 0]]).partial_fit([[0, 1, 1]])
        >>> index.kneighbors([[0, 0, 1]], return_distance=False)
        array([[1]])
        """
        if not self.__sklearn_is_fitted__():
            return self._fit(X, copy=True, ids=ids)
        runner = Runner.of(self)
        rows = _own_copy(self._next_batch(X, runner))
        replaced = NO_ROWS
        if (ids is None) != (self._ids is None):
            raise ValueError(
                "The index has ids, so new rows need them too: pass ids."
                if ids is None
                else "The index has no ids, so new rows can have none. Pass ids from the first fit."
            )
        if self._ids is not None:
            values = check_ids(ids, len(rows))
            replaced = self._ids.live_rows(values, self._collection.removed)
            self._ids = self._ids.extended(values)
        self._keep(self._collection.add(rows, self._parameters_now, runner))
        if len(replaced):
            self._shrink(partial(self._collection.remove, replaced))
        return self

    @atomic
    def remove(self, indices: Any = None, *, ids: Any = None) -> Self:
        """Stop some rows from ever being neighbours again.

        The other rows keep their numbers, and ``n_samples_fit_`` stays. A removed row is still
        a query when ``X=None``, so its content remains in memory and in saved files until
        :meth:`compact`.

        Parameters
        ----------
        indices : int or array-like of int, default=None
            The numbers of the rows. One that is removed already is no error.
        ids : int, str or array-like, default=None
            The ids of the rows, in place of their numbers. Each must be in ``ids_``.

        Returns
        -------
        self : object
            The estimator.

        Examples
        --------
        >>> from sklearn_lsh import LSHNeighbors
        >>> index = LSHNeighbors(1).fit([[1, 1, 0], [0, 1, 1]]).remove([0])
        >>> index.kneighbors([[1, 1, 0]], return_distance=False)
        array([[1]])
        """
        collection = self._fitted()
        if ids is None:
            chosen = _check_indices(indices, len(collection))
        elif indices is not None:
            raise ValueError("Name the rows by indices or by ids, not by both.")
        elif self._ids is None:
            raise ValueError("The index has no ids. Pass ids to fit, or remove rows by indices.")
        else:
            chosen = self._ids.rows_of(read_ids(list(ids) if isinstance(ids, Set) else ids))
        self._shrink(partial(collection.remove, chosen))
        return self

    @atomic
    def compact(self) -> np.ndarray:
        """Erase the removed rows for good, and renumber the others in order.

        The search is planned anew and any hasher is fitted again, so that nothing learnt from a
        removed row remains, but for the ``total`` of ``metric="mil"``, which fixes the distances.
        That takes as long as a ``fit``. With no removed rows, nothing changes.

        Returns
        -------
        ndarray of shape (n_samples_fit_,)
            The old number of each row that remains, by which to pick from arrays of your own.

        Examples
        --------
        >>> from sklearn_lsh import LSHNeighbors
        >>> index = LSHNeighbors(1).fit([[1, 1, 0], [0, 1, 1], [0, 0, 1]], ids=["a", "b", "c"])
        >>> index.remove(ids=["b"]).compact()
        array([0, 2])
        >>> index.ids_
        array(['a', 'c'], dtype=object)
        """
        collection = self._fitted()
        kept = np.delete(np.arange(len(collection)), collection.removed)
        if len(collection.removed):
            metric, rows, seed = collection.metric, collection.take(kept), collection.seed
            self._shrink(lambda now, runner: Collection.build(metric, rows, now(), seed, runner))
            if self._ids is not None:
                self._ids = Ids.of(self._ids.values[kept])
        return kept

    @atomic
    def merge(self, other: Any) -> Self:
        """Append the rows of another index, which is left as it is.

        Row ``i`` of ``other`` becomes row ``n_samples_fit_ + i``, and stays removed if it was.

        Parameters
        ----------
        other : LSHNeighbors
            A fitted index with the same columns, ``metric``, ``metric_params``, ``hasher``,
            ``K``, ``L`` and ``random_state``. For the rest, this index's parameters hold. Both
            have ids or neither has, and no id names a row in each.

        Returns
        -------
        self : object
            The estimator. If the call fails or is interrupted, it is as it was.

        Examples
        --------
        >>> from sklearn_lsh import LSHNeighbors
        >>> monday = LSHNeighbors(1, random_state=0).fit([[1, 1, 0]])
        >>> tuesday = LSHNeighbors(1, random_state=0).fit([[0, 1, 1]])
        >>> monday.merge(tuesday).kneighbors([[0, 0, 1]], return_distance=False)
        array([[1]])
        """
        self._fitted()
        if not isinstance(other, UpdatableEstimator):
            raise ValueError(
                f"other must be a fitted LSHNeighbors; got {type(other).__name__}. To append "
                "rows, call partial_fit."
            )
        ids = merged_ids(self, other)
        self._keep(merged(self, other))
        self._ids = ids
        return self

    @property
    def ids_(self) -> np.ndarray:
        """The id of each row, if the rows were given any."""
        if self._ids is None:
            raise AttributeError(f"This {type(self).__name__} has no ids_; pass ids to fit.")
        return self._ids.values

    def _parameters_for(self, metric: Metric) -> SearchParameters:
        check_option("mode", self.mode, GRAPH_MODES)
        return SearchParameters.of(self, planned_request(self, metric), metric)

    def _parameters_now(self) -> SearchParameters:
        return self._parameters_for(self._collection.metric)

    def _keep(self, collection: Collection) -> None:
        super()._keep(collection)
        self.n_samples_fit_ = len(collection)

    def _fit(self, X: Any, copy: bool, ids: Any = None) -> Self:
        metric, runner = self._metric(), Runner.of(self)
        parameters = self._parameters_for(metric)
        rows = validate_rows(self, X, metric.domain, reset=True, runner=runner.quiet)
        self._ids = None if ids is None else Ids.of(check_ids(ids, len(rows)))
        self._start(metric.fitted(rows), _own_copy(rows) if copy else rows.owned(), parameters)
        return self

    def _shrink(
        self, change: Callable[[Callable[[], SearchParameters], Runner], Collection]
    ) -> None:
        """Keep what ``change(parameters, runner)`` leaves of the rows."""
        parameters, runner = self._parameters_now(), Runner.of(self)
        try:
            self._keep(change(lambda: parameters, runner))
        except ValueError as error:
            if self._collection.is_fixed:
                raise
            # Rows must go even if those that remain are too far apart for the user's K or L.
            exact = replace(parameters, algorithm="exact", K=None, L=None, hasher=None)
            self._keep(change(lambda: exact, runner))
            warn_caller(f"The remaining rows are searched exactly. {error}")

    def _fitted_state(self) -> dict[str, Any]:
        return super()._fitted_state() | ({} if self._ids is None else {"ids": self._ids.state()})

    def _restore(self, fitted: dict[str, Any]) -> None:
        super()._restore({name: value for name, value in fitted.items() if name != "ids"})
        if self.__sklearn_is_fitted__():
            self._ids = None
        if "ids" in fitted:
            self._ids = Ids.read(fitted["ids"], len(self._collection), self._collection.removed)


def _own_copy(rows: Rows) -> Rows:
    """Copy a batch, dense or not: the caller may well fill the same array with the next one."""
    return DenseRows(rows.values.copy()) if isinstance(rows, DenseRows) else rows.owned()


def _check_indices(indices: Any, n_rows: int) -> np.ndarray:
    """Give sorted, distinct row numbers."""
    given = np.asarray(list(indices) if isinstance(indices, Set) else indices)
    if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(
            f"indices must be integers, in one dimension; got {given.dtype} of shape "
            f"{given.shape}. For a mask, pass numpy.flatnonzero(mask); for ids, pass ids=..."
        )
    if given.size and (given.min() < 0 or given.max() >= n_rows):
        wrong = given.min() if given.min() < 0 else given.max()
        raise ValueError(f"indices must be from 0 to {n_rows - 1}; got {wrong}.")
    return np.unique(given.astype(np.int64))
