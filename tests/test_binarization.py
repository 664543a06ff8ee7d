"""Dense values that would be read as sets draw a warning, and real sets draw none."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.exceptions import DataConversionWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_lsh import (
    Deduplicator,
    LSHNeighbors,
    MinHashTransformer,
    ProductLSH,
    SparseHashTransformer,
)
from sklearn_lsh.metrics import pairwise_distances

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.DataConversionWarning")

RNG = np.random.default_rng(0)
BITS = RNG.random((40, 64)) < 0.5
ONE_VALUE = BITS.astype(float)
ONE_VALUE[-1, -1] = 0.5
VALUES = {
    "packed": np.packbits(BITS, axis=1),
    "embeddings": RNG.normal(size=(40, 8)).astype(np.float32),
    "signs": 2 * BITS - 1,
    "one value": ONE_VALUE,
    "frame": pd.DataFrame(ONE_VALUE),
    "lists": ONE_VALUE.tolist(),
}
READERS = {
    "search": lambda X: LSHNeighbors().fit(X),
    "graph": lambda X: LSHNeighbors(metric="tanimoto").fit_transform(X),
    "first batch": lambda X: LSHNeighbors(metric="dice").partial_fit(X),
    "duplicates": lambda X: Deduplicator().fit(X),
    "distances": pairwise_distances,
    "MinHash": lambda X: MinHashTransformer().fit_transform(X),
    "SparseHash": lambda X: SparseHashTransformer().fit(X),
}


@pytest.mark.parametrize("reader", READERS)
def test_values_draw_one_warning_with_the_cures(reader):
    for X in VALUES.values():
        with pytest.warns(DataConversionWarning) as caught:
            READERS[reader](X)
        assert [each.filename for each in caught] == [__file__]
        for cure in ("hamming", "cosine", "np.unpackbits", "x != 0"):
            assert cure in str(caught[0].message).lower()


@pytest.mark.parametrize("reader", READERS)
def test_sets_draw_none(reader):
    for X in (BITS, BITS * 1.0, BITS.astype(np.uint8), sparse.csr_matrix(BITS * 7)):
        READERS[reader](X)


def test_codes_need_the_hamming_metric():
    with pytest.warns(DataConversionWarning, match='metric="hamming" for hash codes'):
        make_pipeline(MinHashTransformer(), LSHNeighbors()).fit(BITS)
    pipe = make_pipeline(MinHashTransformer(random_state=0), LSHNeighbors(metric="hamming"))
    assert pipe.fit(BITS)[-1].kneighbors()[0].min() > 0.2
    MinHashTransformer(weighted=True).fit(ONE_VALUE)


def test_columns_that_no_part_reads_may_hold_values():
    X = np.hstack([BITS, VALUES["embeddings"]])
    hasher = ProductLSH([("tags", MinHashTransformer(), slice(0, 64))], random_state=0)
    assert_array_equal(hasher.fit_transform(X), hasher.fit_transform(X != 0))
    with pytest.warns(DataConversionWarning):
        ProductLSH([("all", MinHashTransformer(), slice(None))]).fit(X)


def test_as_an_error_it_leaves_nothing_fitted():
    index = LSHNeighbors()
    with pytest.raises(DataConversionWarning):
        index.fit(ONE_VALUE)
    assert not hasattr(index, "n_features_in_")


@pytest.mark.parametrize("name", ["DaskLSHNeighbors", "DaskDeduplicator"])
def test_dask_warns_in_the_users_process(name):
    kind = getattr(pytest.importorskip("sklearn_lsh.dask"), name)
    import dask.array as da
    import dask.bag as db
    import dask.dataframe as dd

    embed = FunctionTransformer(lambda numbers: VALUES["embeddings"][list(numbers)])
    for X, vectorizer in [
        (da.from_array(ONE_VALUE, chunks=(8, 32)), None),
        (dd.from_pandas(VALUES["frame"], npartitions=2), None),
        (db.from_sequence(range(40), npartitions=2), embed),
    ]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataConversionWarning)
            kind(vectorizer=vectorizer).fit(X)
        assert [each.filename for each in caught] == [__file__]
    kind().fit(da.from_array(BITS * 1.0, chunks=20))
    kind(metric="cosine").fit(da.from_array(ONE_VALUE, chunks=20))
