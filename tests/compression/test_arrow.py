"""An Arrow table is read as a data frame is."""

import pytest
from numpy.testing import assert_array_equal

from sklearn_lsh import CategoryCompressor

pa = pytest.importorskip("pyarrow")


def test_an_arrow_table_gives_the_codes_of_its_values():
    rows = [["ant", 2**60], ["bee", 2**60 + 1], [None, None], ["dog", 7]] * 20
    y = [0, 1, 1, 0] * 20
    names, numbers = zip(*rows, strict=True)
    table = pa.table({"name": pa.array(names).dictionary_encode(), "number": numbers})
    expected, found = CategoryCompressor(2).fit(rows, y), CategoryCompressor(2).fit(table, y)
    assert found.mapping_ == expected.mapping_
    assert_array_equal(found.transform(table), expected.transform(rows))
