"""One-hot codes can have far more columns than there is memory to name."""

import pytest
from sklearn.utils import estimator_html_repr

from sklearn_lsh import MinHashTransformer


def test_a_notebook_shows_a_hasher_with_too_many_columns_to_name():
    hasher = MinHashTransformer(n_bits=16, encode="onehot").fit([[1, 0]])
    with pytest.raises(ValueError, match="8,388,608 names"):
        hasher.get_feature_names_out()
    assert "MinHashTransformer" in estimator_html_repr(hasher)


def test_fewer_columns_are_named():
    hasher = MinHashTransformer(2, n_bits=2, encode="onehot").fit([[1, 0]])
    assert hasher.get_feature_names_out().tolist() == [f"minhashtransformer{i}" for i in range(8)]
