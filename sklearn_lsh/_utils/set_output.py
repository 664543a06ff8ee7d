"""``set_output`` and feature names for a pipeline whose middle is a very wide sparse matrix.

scikit-learn takes a frame's index from each step's input, so it is lost at a sparse step, and a
ColumnTransformer then lines up the wrong rows. Here the matrix carries it to the next step.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from sklearn import get_config

from sklearn_lsh._utils.limits import MAX_NAMES, check_size
from sklearn_lsh._utils.parameters import check_option

Class = TypeVar("Class", bound=type)
#: The attribute of a sparse matrix that holds the pandas index of its rows.
_INDEX = "_sklearn_lsh_index"


@dataclass(frozen=True)
class NumberedNames:
    """Names that are too many to list. A hasher needs only their number."""

    prefix: str
    count: int

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, chosen: Any) -> Any:
        if isinstance(chosen, slice):
            numbers = range(self.count)[chosen]
            advice = "Set n_features, or follow the vectorizer with a hasher."
            check_size(len(numbers), MAX_NAMES, "names", advice)
        elif np.ndim(chosen):
            numbers = [range(self.count)[number] for number in chosen]  # type: ignore[assignment]
        else:
            return f"{self.prefix}{range(self.count)[chosen]}"
        return np.array([f"{self.prefix}{number}" for number in numbers], dtype=object)

    def __iter__(self) -> Iterator[str]:
        return iter(self[:])

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


class SparseOutputMixin:
    """For a transformer whose output stays sparse, and whose columns have only numbers."""

    _n_features_out: Any

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """Name the columns of ``transform``, by the class and a number.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Ignored.

        Returns
        -------
        ndarray of str
            The names. Past 2**22 columns, a stand-in that can be indexed and passed on to a
            hasher, but not listed.
        """
        names = NumberedNames(type(self).__name__.lower(), self._n_features_out)
        return names[:] if len(names) <= MAX_NAMES else names

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept the output of a pipeline. This step's own stays sparse.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            With ``"pandas"``, a hasher that comes next gives its frame the index of the documents.
            None changes nothing.

        Returns
        -------
        self : object
            The transformer.
        """
        if transform is not None:
            chosen = check_option("transform", transform, ("default", "pandas", "polars"))
            self._sklearn_output_config = {"transform": chosen}  # `clone` copies this attribute.
        return self

    def _with_index(self, matrix: Any, X: Any) -> Any:
        """Let the output carry the index of ``X``, if pandas output is asked for."""
        own = getattr(self, "_sklearn_output_config", {})
        if own.get("transform", get_config()["transform_output"]) == "pandas" and hasattr(
            X, "iloc"
        ):
            setattr(matrix, _INDEX, X.index)
        return matrix


def restores_index(kind: Class) -> Class:
    """Give a transformer's frames the index that its sparse input carries."""

    def restoring(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def restored(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
            result, index = method(self, X, *args, **kwargs), None
            if hasattr(result, "iloc") and not hasattr(X, "iloc"):
                index = getattr(X, _INDEX, None)
            if index is not None and len(index) == len(result):
                result.index = index
            return result

        return restored

    # Only now, since scikit-learn wraps these methods while the class is made.
    for name in ("transform", "fit_transform"):
        setattr(kind, name, restoring(getattr(kind, name)))
    return kind
