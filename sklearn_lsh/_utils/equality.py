"""Equality of parameters and fitted state, which ``==`` cannot give for arrays and estimators."""

from collections.abc import Callable, Mapping
from itertools import repeat
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator


def _settings(estimator: Any) -> dict[str, Any]:
    return estimator.get_params(deep=False) | {"n_jobs": None, "verbose": False}


def same(left: Any, right: Any, describe: Callable[[Any], Any] = _settings) -> bool:
    """Compare values, which may hold arrays, and estimators, of which ``describe`` counts."""
    if left is right:
        return True
    if isinstance(left, BaseEstimator):
        return type(left) is type(right) and same(describe(left), describe(right), describe)
    if isinstance(left, Mapping) and isinstance(right, Mapping):
        return left.keys() == right.keys() and all(same(left[k], right[k], describe) for k in left)
    if isinstance(left, list | tuple) and isinstance(right, list | tuple):
        return len(left) == len(right) and all(map(same, left, right, repeat(describe)))
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        return np.array_equal(left, right)
    return bool(left == right)
