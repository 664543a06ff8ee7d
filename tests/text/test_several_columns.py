"""A table of several columns of text gives the shingles of them all."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.feature_extraction.text import CountVectorizer

from sklearn_lsh import ShingleVectorizer

TABLE = {"name": ["acme tools ltd", None, None], "place": ["acme tools park", "quay road", None]}


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(
    "table", [pd.DataFrame, pl.DataFrame, pa.table, lambda t: np.array([*t.values()]).T]
)
def test_shingles_are_united_and_none_spans_two_cells(table, binary):
    found = ShingleVectorizer(size=2, binary=binary).transform(table(TABLE))
    cells = [text or "" for column in TABLE.values() for text in column]
    counts = CountVectorizer(ngram_range=(2, 2)).fit_transform(cells)
    expected = (counts[:3] + counts[3:]).sign() if binary else counts[:3] + counts[3:]
    assert [sorted(row.data) for row in found] == [sorted(row.data) for row in expected]
    assert found.dtype == np.float32 and found.has_sorted_indices
    alone = ShingleVectorizer(size=2).transform(["quay road"])
    assert found[1].indices.tolist() == alone.indices.tolist()
