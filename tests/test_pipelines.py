"""Pipelines of a vectorizer, a hasher and a search, as a user builds and tunes them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_html_repr

from sklearn_lsh import MinHashTransformer, ShingleVectorizer, SparseHashTransformer, load, save

FRAME = pd.DataFrame(
    {"text": ["a b c d", "a b c e", "x y z w"], "price": [1.0, 2.0, 3.0]}, index=[2, 0, 1]
)
HASHERS = [MinHashTransformer(3, random_state=0), SparseHashTransformer(3, random_state=0)]


def hashing(hasher, **options):
    return make_pipeline(ShingleVectorizer(size=1, **options), clone(hasher))


def table(hasher):
    parts = (hashing(hasher), "text"), ("passthrough", ["price"])
    return make_column_transformer(*parts, verbose_feature_names_out=False)


@pytest.mark.parametrize("hasher", HASHERS)
@pytest.mark.parametrize("n_features", [None, 64])
def test_a_pipeline_names_its_columns_and_keeps_the_index(hasher, n_features, tmp_path):
    names = [f"{type(hasher).__name__.lower()}{i}" for i in range(3)]
    plain = hashing(hasher, n_features=n_features).fit(FRAME["text"])
    assert plain.get_feature_names_out().tolist() == names
    assert "ShingleVectorizer" in estimator_html_repr(plain)
    wanted = pd.DataFrame(plain.transform(FRAME["text"]), FRAME.index, names)
    pipe = clone(clone(plain).set_output(transform="pandas"))
    pd.testing.assert_frame_equal(pipe.fit_transform(FRAME["text"]), wanted)
    save(pipe[0], tmp_path / "shingles.lsh")
    for again in (
        pickle.loads(pickle.dumps(pipe)),
        make_pipeline(load(tmp_path / "shingles.lsh"), pipe[1]),
    ):
        pd.testing.assert_frame_equal(again.transform(FRAME["text"]), wanted)


@pytest.mark.parametrize("hasher", HASHERS)
def test_a_column_transformer_lines_up_shuffled_rows(hasher):
    wanted = table(hasher).fit_transform(FRAME)
    local = table(hasher).set_output(transform="pandas")
    with config_context(transform_output="pandas"):
        found = [table(hasher).fit_transform(FRAME)]
    for frame in [*found, local.fit_transform(FRAME), local.transform(FRAME)]:
        assert_array_equal(frame, wanted)
        assert frame.index.tolist() == [2, 0, 1]
        assert frame.columns.tolist() == local.get_feature_names_out().tolist()


def test_polars_output():
    polars = pytest.importorskip("polars")
    found = hashing(HASHERS[0]).set_output(transform="polars").fit_transform(FRAME["text"].tolist())
    assert isinstance(found, polars.DataFrame)
    assert_array_equal(found, hashing(HASHERS[0]).fit_transform(FRAME["text"]))


def test_the_vectorizers_own_names():
    names = ShingleVectorizer(n_features=2).get_feature_names_out()
    assert names.tolist() == ["shinglevectorizer0", "shinglevectorizer1"]
    names = ShingleVectorizer("dna").get_feature_names_out()
    assert (len(names), names[7]) == (2**62, "shinglevectorizer7")
    assert names[[1, -1]].tolist() == ["shinglevectorizer1", f"shinglevectorizer{2**62 - 1}"]
    for listed in (list, np.asarray):
        with pytest.raises(ValueError, match="Set n_features"):
            listed(names)
    with pytest.raises(ValueError, match="input_features"):
        MinHashTransformer().fit([[1, 0]]).get_feature_names_out(names)
