"""The methods that change the rows of a fitted LSHNeighbors."""

import numbers
import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.equality import same
from sklearn_lsh._utils.estimator import atomic
from sklearn_lsh._utils.rows import DenseRows, Rows, like
from sklearn_lsh._utils.validation import validate_rows
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.neighbors._collection import Collection
from sklearn_lsh.neighbors._growing import GrowingEstimator
from sklearn_lsh.neighbors._plan import Wishes


class EditableIndex(GrowingEstimator):
    """An index whose rows keep their numbers while others are added and removed."""

    _rebuilt = (*GrowingEstimator._rebuilt, "n_samples_fit_")

    def _wishes_for(self, metric: Metric) -> Wishes:
        """Check the parameters, and give what a plan must achieve."""
        raise NotImplementedError

    def _wishes_now(self) -> Wishes:
        return self._wishes_for(self._collection.metric)

    def _keep(self, collection: Collection) -> None:
        super()._keep(collection)
        self.n_samples_fit_ = len(collection)

    def _fit(self, X: Any, copy: bool) -> Self:
        metric, runner = self._metric(), Runner.of(self)
        wishes = self._wishes_for(metric)
        rows = validate_rows(self, X, metric.domain, reset=True, runner=runner.quiet)
        self._start(metric.fitted(rows), _own_copy(rows) if copy else rows.owned(), wishes)
        return self

    @atomic
    def partial_fit(self, X: Any, y: Any = None) -> Self:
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
            return self._fit(X, copy=True)
        runner = Runner.of(self)
        rows = _own_copy(self._next_batch(X, runner))
        self._keep(self._collection.add(rows, self._wishes_now, runner))
        return self

    @atomic
    def remove(self, indices: Any) -> Self:
        """Stop some rows from ever being neighbours again.

        The other rows keep their numbers, and ``n_samples_fit_`` stays. A removed row is still
        a query when ``X=None``, so its content remains in memory and in saved files.

        Parameters
        ----------
        indices : int or array-like of int
            The numbers of the rows. One that is removed already is no error.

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
        collection, runner = self._fitted(), Runner.of(self)
        chosen, wishes = _check_indices(indices, len(collection)), self._wishes_now()
        try:
            self._keep(collection.remove(chosen, lambda: wishes, runner))
        except ValueError as error:
            if collection.is_fixed:
                raise
            # Rows must go even if those that remain are too far apart for the user's K or L.
            exact = replace(wishes, algorithm="exact", K=None, L=None, hasher=None)
            self._keep(collection.remove(chosen, lambda: exact, runner))
            warnings.warn(f"The remaining rows are searched exactly. {error}", stacklevel=3)
        return self

    @atomic
    def merge(self, other: Any) -> Self:
        """Append the rows of another index, which is left as it is.

        Row ``i`` of ``other`` becomes row ``n_samples_fit_ + i``, and stays removed if it was.

        Parameters
        ----------
        other : LSHNeighbors
            A fitted index with the same columns, ``metric``, ``metric_params``, ``hasher``,
            ``K``, ``L`` and ``random_state``. For the rest, this index's parameters hold.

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
        ours = self._fitted()
        if not isinstance(other, EditableIndex):
            raise ValueError(
                f"other must be a fitted LSHNeighbors; got {type(other).__name__}. To append "
                "rows, call partial_fit."
            )
        theirs = other._fitted()
        self._check_unchanged()
        mine, its = self._identity(), other._identity()
        for name in mine:
            if not same(mine[name], its[name]):
                raise ValueError(
                    f"Cannot merge indexes that differ in {name}: {mine[name]!r} here and "
                    f"{its[name]!r} in the other. Fit both with the same, or append the other's "
                    "rows with partial_fit."
                )
        runner = Runner.of(self)
        if self._hashes_like(other) and type(ours.layout) is type(theirs.layout):
            self._keep(ours.join(theirs, self._wishes_now, runner))
        else:
            rows = like(theirs.rows(), ours.layout)
            self._keep(ours.add(rows, self._wishes_now, runner, theirs.removed))
        return self

    def _identity(self) -> dict[str, Any]:
        """Give what two indexes must share to be merged."""
        parameters = self.get_params(deep=False)
        is_seeded = isinstance(self.random_state, numbers.Integral)
        learnt = self._collection.metric.learnt()
        return {
            "n_features_in_": self.n_features_in_,
            "feature_names_in_": getattr(self, "feature_names_in_", None),
            "metric": self._fitted_with["metric"],
            "metric_params": {**(self._fitted_with["metric_params"] or {}), **learnt},
            "random_state (the seed)": self._collection.seed if is_seeded else None,
            **{name: parameters[name] for name in ("hasher", "K", "L")},
        }

    def _hashes_like(self, other: "EditableIndex") -> bool:
        """Tell whether the other's tables are those that we would build for its rows."""
        if not (self._collection.is_fixed and other._collection.is_fixed):
            return False
        coder = self._collection.plan.coder
        if coder is None or not coder.is_ours or coder.envelope is not None:
            return False
        return same((self.K_, self.L_, self.hasher_), (other.K_, other.L_, other.hasher_), vars)


def _own_copy(rows: Rows) -> Rows:
    """Copy a batch, dense or not: the caller may well fill the same array with the next one."""
    return DenseRows(rows.values.copy()) if isinstance(rows, DenseRows) else rows.owned()


def _check_indices(indices: Any, n_rows: int) -> np.ndarray:
    """Give sorted, distinct row numbers."""
    given = np.asarray(list(indices) if isinstance(indices, set | frozenset) else indices)
    if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(
            f"indices must be integers, in one dimension; got {given.dtype} of shape "
            f"{given.shape}. For a mask, pass numpy.flatnonzero(mask)."
        )
    if given.size and (given.min() < 0 or given.max() >= n_rows):
        wrong = given.min() if given.min() < 0 else given.max()
        raise ValueError(f"indices must be from 0 to {n_rows - 1}; got {wrong}.")
    return np.unique(given.astype(np.int64))
