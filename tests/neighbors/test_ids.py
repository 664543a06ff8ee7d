"""Rows that are named, replaced and erased."""

import gc
import pickle
import types

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.pipeline import make_pipeline

from sklearn_lsh import LSHNeighbors, ShingleVectorizer, load, save
from sklearn_lsh.neighbors import _ids
from tests.families import assert_same_answers, families

X = np.eye(6)[:3]
STRINGS = ["", "a\0", "\ud800 é😀"]


def named(index, queries):
    return index.ids_[index.kneighbors(queries, 1, False)[:, 0]].tolist()


def reloaded(index, folder):
    save(index, folder / "index.lsh")
    return load(folder / "index.lsh")


@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        (range(5, 8), [5, 6, 7]),
        (np.array([-1, 0, 1], np.int8), [-1, 0, 1]),
        ([0, 2**64 - 1, np.int64(2**63 - 1)], [0, 2**64 - 1, 2**63 - 1]),
        (pd.Series([9, 8, 7], index=[2, 0, 1], dtype="Int64"), [9, 8, 7]),
        (STRINGS, STRINGS),
        (np.array(["1", "01", "x"]), ["1", "01", "x"]),
        (pd.Index(list("abc"), dtype="string"), list("abc")),
        (pd.Categorical(list("cab")), list("cab")),
        (pa.chunked_array([["a"], ["b", "c"]]), list("abc")),
    ],
)
def test_ids_come_back_as_they_were_given(ids, expected, tmp_path):
    index = LSHNeighbors(1).fit(X, ids=ids)
    for copy in (index, pickle.loads(pickle.dumps(index)), reloaded(index, tmp_path)):
        assert named(copy, X) == expected
        assert named(copy.remove(ids=expected[1]), X + X[2] / 2)[1] == expected[2]


def test_ids_are_a_copy_that_a_new_fit_drops():
    index = LSHNeighbors(1).fit(X, ids=(ids := np.arange(3)))
    ids[:] = 7
    assert index.ids_.tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="read-only"):
        index.ids_[0] = 1
    assert not hasattr(index.fit(X), "ids_")


@pytest.mark.parametrize("routing", [False, True])
def test_ids_pass_through_a_pipeline(routing):
    with config_context(enable_metadata_routing=routing):
        index = LSHNeighbors(1).set_fit_request(ids=True) if routing else LSHNeighbors(1)
        given = {"ids" if routing else "lshneighbors__ids": ["x", "y"]}
        make_pipeline(ShingleVectorizer(size=1), index).fit_transform(["a b", "b c"], **given)
    assert index.ids_.tolist() == ["x", "y"]


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("fit", {"X": X, "ids": [1, 2]}, "2 ids for the 3 rows"),
        ("fit", {"X": X, "ids": "abc"}, "1 ids for the 3 rows"),
        ("fit", {"X": X, "ids": ["a", "b", "a"]}, "rows 0 and 2 of X both have 'a'"),
        ("fit", {"X": X, "ids": [1, "1", 2]}, "got int and str"),
        ("fit", {"X": X, "ids": ["a", None, "b"]}, "none missing"),
        ("fit", {"X": X, "ids": pd.Series([1, None, 2], dtype="Int64")}, "none missing"),
        ("fit", {"X": X, "ids": np.ma.masked_equal([1, 2, 3], 2)}, "masked"),
        ("fit", {"X": X, "ids": np.arange(3.0)}, "got float64"),
        ("fit", {"X": X, "ids": np.arange(3).astype("m8[ns]")}, "got timedelta64"),
        ("fit", {"X": X, "ids": [True, False, 2]}, "got bool"),
        ("fit", {"X": X, "ids": {1, 2, 3}}, "got set"),
        ("fit", {"X": X, "ids": [[1], [2], [3]]}, "one dimension"),
        ("fit", {"X": X, "ids": [-1, 0, 2**63]}, "int64"),
        ("partial_fit", {"X": X}, "need them too"),
        ("partial_fit", {"X": X, "ids": [5, 9, 9]}, "both have 9"),
        ("partial_fit", {"X": X, "ids": [5, 9]}, "2 ids for the 3 rows"),
        ("partial_fit", {"X": X, "ids": list("567")}, "has integers as ids"),
        ("partial_fit", {"X": X, "ids": [5, 6, 2**64 - 1]}, "int64"),
        ("partial_fit", {"X": X * np.nan, "ids": [5, 6, 7]}, "NaN"),
        ("remove", {"ids": [5, 0, 1]}, "No row has the id 0, nor 1 more"),
        ("remove", {"ids": [2**64 - 1]}, "No row has the id"),
        ("remove", {"ids": ["5"]}, "has integers as ids"),
        ("remove", {"indices": [0], "ids": [5]}, "not by both"),
        ("remove", {}, "for ids, pass ids"),
    ],
)
def test_bad_ids_change_nothing(method, arguments, message):
    index = LSHNeighbors(1, random_state=0).fit(X, ids=[5, 6, -1])
    before = pickle.dumps(index)
    with pytest.raises(ValueError, match=message):
        getattr(index, method)(**arguments)
    assert pickle.dumps(index) == before


def test_an_index_without_ids_takes_none():
    index = LSHNeighbors(1).fit(X)
    for call in (lambda: index.partial_fit(X, ids=[1, 2, 3]), lambda: index.remove(ids=[0])):
        with pytest.raises(ValueError, match="has no ids"):
            call()


@pytest.mark.parametrize("name", [int, str])
def test_many_small_batches_keep_one_row_for_each_id(name, monkeypatch):
    monkeypatch.setattr(_ids, "hash", lambda text: hash(text) % 7, raising=False)  # Collisions.
    rng, index, latest, rows = np.random.default_rng(0), LSHNeighbors(1), {}, np.eye(300)
    for row in range(0, 300, 2):
        ids = [name(number) for number in rng.choice(90, 2, replace=False)]
        index.partial_fit(rows[row : row + 2], ids=ids)
        latest |= {ids[0]: row, ids[1]: row + 1}
    assert len(index._ids._runs) <= 5
    assert index.remove(ids=[]).compact().tolist() == sorted(latest.values())
    assert named(index, rows[list(latest.values())]) == list(latest)


def test_small_ids_and_unsigned_ones_mix():
    index = LSHNeighbors(1).fit(X, ids=[1, 2, 2**62 + 1])
    index.partial_fit(np.eye(6)[3:5], ids=[2**63 + 1, 2]).partial_fit(np.eye(6)[5:], ids=[1])
    assert_array_equal(index.compact(), [2, 3, 4, 5])
    assert index.ids_.tolist() == [2**62 + 1, 2**63 + 1, 2, 1]


def test_merged_indexes_may_share_only_the_ids_of_removed_rows():
    left = LSHNeighbors(1).fit(X, ids=list("abc"))
    right = LSHNeighbors(1).fit(np.eye(6)[3:], ids=list("bcd"))
    with pytest.raises(ValueError, match="share 2 of their ids, such as 'b'"):
        left.merge(right)
    with pytest.raises(ValueError, match="one that has none"):
        left.merge(LSHNeighbors(1).fit(X))
    left.remove(ids="b").merge(right.remove(ids="c"))
    assert left.partial_fit(X[:1], ids=["c"]).compact().tolist() == [0, 3, 5, 6]
    assert left.ids_.tolist() == list("abdc")


@pytest.mark.parametrize("settings", [{}, {"algorithm": "tables"}, {"K": 3, "L": 4}])
def test_a_compacted_index_is_one_that_never_had_the_rows(settings):
    rows, ids = families(900), np.arange(900) * 3
    index = LSHNeighbors(3, random_state=0, **settings).fit(rows[:700], ids=ids[:700])
    index.partial_fit(rows[700:], ids=ids[700:]).remove(ids=ids[::9])
    kept = index.compact()
    assert_array_equal(kept, np.flatnonzero(np.arange(900) % 9))
    fresh = LSHNeighbors(3, random_state=0, **settings).fit(rows[kept], ids=ids[kept])
    assert pickle.dumps(index) == pickle.dumps(fresh)
    assert_same_answers(index, fresh, None)
    assert_array_equal(index.compact(), np.arange(800))


def held_bytes(root):
    """Give the content of every array and string that an object keeps alive."""
    seen, waiting, found = set(), [root], []
    while waiting:
        value = waiting.pop()
        if id(value) in seen or isinstance(value, type | types.ModuleType):
            continue
        seen.add(id(value))
        if isinstance(value, np.ndarray):
            found.append(value.tobytes())
            waiting += [value.base, *(value.flat if value.dtype == object else ())]
        elif isinstance(value, str):
            found.append(value.encode())
        elif isinstance(value, types.FunctionType):
            waiting += value.__closure__ or ()
        else:
            waiting += gc.get_referents(value)
    return b"".join(found)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("settings", [{}, {"algorithm": "sketch"}])
def test_no_trace_of_an_erased_row_remains(layout, settings, tmp_path):
    rows = np.random.default_rng(0).random((300, 16))
    ids = ["top secret" if row == 7 else str(row) for row in range(300)]
    index = LSHNeighbors(metric="euclidean", random_state=0, **settings).fit(layout(rows), ids=ids)

    def traces():
        index.kneighbors(rows[:2])
        save(index, path := tmp_path / "index.lsh")
        places = held_bytes(index), path.read_bytes(), pickle.dumps(index)
        return [secret in place for place in places for secret in (rows[7].tobytes(), b"p secret")]

    index.remove(ids="top secret")
    assert all(traces())
    index.compact()
    assert not any(traces())


@pytest.mark.parametrize("settings", [{}, {"K": 2, "L": 2}, {"metric": "cosine"}])
def test_an_index_that_was_erased_whole_can_be_refilled(settings, tmp_path):
    index = LSHNeighbors(1, **settings).fit(X, ids=list("abc")).remove(ids=set("abc"))
    assert len(index.compact()) == index.n_samples_fit_ == 0
    index = reloaded(index, tmp_path)
    assert index.radius_neighbors_graph(X, 1.0).shape == (3, 0)
    assert index.radius_neighbors_graph(radius=1.0).shape == (0, 0)
    assert named(index.partial_fit(X, ids=list("cde")), X) == list("cde")
    assert settings.get("K") == index.K_
