"""What all the estimators share."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse
from sklearn import get_config
from sklearn.base import BaseEstimator

from sklearn_lsh._utils.rows import column_dtype

Method = TypeVar("Method", bound=Callable[..., Any])


class Estimator(BaseEstimator):
    """The base of every estimator in this package."""


def atomic(method: Method) -> Method:
    """Leave the estimator as it was if the method fails or is interrupted.

    The method must replace attributes, never change their values in place.
    """

    @functools.wraps(method)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = dict(self.__dict__)
        try:
            return method(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(Method, guarded)


def make_csr(values: np.ndarray, columns: np.ndarray, starts: np.ndarray, n_columns: int) -> Any:
    """Wrap arrays in the sparse type that scikit-learn is set to return, in their own order."""
    wants_array = get_config().get("sparse_interface") == "sparray"
    dtype = column_dtype(max(n_columns, len(columns), len(starts)))
    arrays: Any = (values, columns.astype(dtype, copy=False), starts.astype(dtype, copy=False))
    container = sparse.csr_array if wants_array else sparse.csr_matrix
    return container(arrays, shape=(len(starts) - 1, n_columns))
