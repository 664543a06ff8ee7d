"""The quick way past validation accepts only what validation leaves unchanged."""

from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_array_equal
from scipy import sparse

from sklearn_lsh._utils.plain import plain_rows
from sklearn_lsh._utils.validation import WEIGHTS, as_rows


def test_any_change_is_declined_or_harmless():
    fitted, n_accepted = SimpleNamespace(n_features_in_=5), 0
    clean = sparse.csr_matrix(
        [[0.0] * 5, [1, 0, 2, 0, 3], [0] * 5, [0, 4, 0, 0, 0], [0, 5, 6, 0, 0]]
    )
    for part, extras in (("indptr", []), ("indices", []), ("data", [np.nan, np.inf])):
        for at in range(6):
            for value in [*range(-1, 8), *extras]:
                X = clean.copy()
                getattr(X, part)[at] = value
                if (rows := plain_rows(fitted, X, WEIGHTS)) is not None:
                    n_accepted += 1
                    full = as_rows(X, WEIGHTS)
                    for name in ("starts", "columns", "values"):
                        assert_array_equal(getattr(rows, name), getattr(full, name))
    assert n_accepted > 50
