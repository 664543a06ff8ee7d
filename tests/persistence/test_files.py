"""What save and load keep, and what they refuse to hold."""

import copy
import datetime
import errno
import io
import os
import pickle
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal, assert_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils import Bunch

import sklearn_lsh as lsh
from sklearn_lsh import LSHNeighbors, MinHashTransformer, load, save
from sklearn_lsh._utils import state
from sklearn_lsh.index._coder import Coder
from sklearn_lsh.persistence import _container
from tests.catalogue import label
from tests.families import assert_same_answers, families
from tests.persistence.fitted import ROWS, TEXTS, answers, fit, forms


@pytest.fixture
def path(tmp_path):
    return tmp_path / "index.lsh"


@pytest.mark.parametrize("estimator", forms(), ids=label)
def test_every_estimator_comes_back(estimator, path, monkeypatch):
    monkeypatch.setattr(_container, "LEAST_MAPPED", 1)
    save(estimator, path)
    assert repr(load(path)) == repr(estimator)
    fitted = fit(estimator)
    expected = answers(fitted)
    save(fitted, path)
    joblib.dump(fitted, dumped := path.with_suffix(".joblib"))
    copies = [load(path), load(path, mmap=True), joblib.load(dumped, mmap_mode="r")]
    for other in [*copies, pickle.loads(pickle.dumps(fitted)), copy.deepcopy(fitted)]:
        assert vars(other).keys() == vars(fitted).keys()
        assert_equal(answers(other), expected)


@pytest.mark.parametrize("algorithm", ["tables", "sketch"])
@pytest.mark.parametrize("mmap", [False, True])
def test_a_loaded_index_hashes_nothing_again_and_grows_on(algorithm, mmap, path, monkeypatch):
    monkeypatch.setattr(_container, "LEAST_MAPPED", 1)
    X = families(5000, n_families=300)
    index = LSHNeighbors(algorithm=algorithm, random_state=0).fit(X[:1500])
    save(index.partial_fit(X[1500:2700]).remove([4, 2000]), path)
    loaded, codes, hashed = load(path, mmap=mmap), Coder.codes, []
    with monkeypatch.context() as patch:
        patch.setattr(
            Coder, "codes", lambda c, r, *a, **k: hashed.append(len(r)) or codes(c, r, *a, **k)
        )
        loaded.kneighbors(X[:3])
    assert 0 < sum(hashed) < 100
    save(loaded, path)  # Over the file that it has mapped.
    for batch in (X[2700:2800], X[2800:]):
        assert_same_answers(loaded.partial_fit(batch), index.partial_fit(batch), X[::50])


def test_a_pipeline_comes_back(path):
    steps = lsh.ShingleVectorizer(size=2), "passthrough", MinHashTransformer(), LSHNeighbors(1)
    pipeline = make_pipeline(*steps).set_params(lshneighbors__metric="hamming").fit(TEXTS)
    save(pipeline, path)
    assert_array_equal(load(path).transform(TEXTS).toarray(), pipeline.transform(TEXTS).toarray())


def test_column_names_and_the_choice_of_output_come_back(path):
    frame = pd.DataFrame(ROWS).add_prefix("é")
    hasher = MinHashTransformer(4).set_output(transform="pandas").fit(frame)
    save(hasher, path)
    pd.testing.assert_frame_equal(load(path).transform(frame), hasher.transform(frame))
    with pytest.raises(ValueError, match="feature names"):
        load(path).transform(frame.add_prefix("x"))


def test_parameters_set_after_the_fit_do_not_change_the_index(path):
    index = LSHNeighbors().fit(ROWS).set_params(metric="cosine")
    save(index, path)
    assert load(path).metric == "cosine"
    assert_same_answers(load(path), index, ROWS)


@pytest.mark.parametrize(
    "value",
    [
        *(2**70, -0.0, np.nan, -np.inf, "\udc80é", b"\0\xff", (1, [2, (3,)]), {4}, Fraction(1, 3)),
        *({None: 1, 2.5: {}, (1, "a"): []}, Bunch(a=1), slice("a", None), range(1, 9, 2)),
        *(Decimal("1.10"), datetime.time(3, 4), datetime.datetime.max, datetime.timedelta(1, 2, 3)),
        *(np.float32(0.1), np.uint64(2**64 - 1), np.True_, np.datetime64("2020-01-02")),
        *(np.arange(6).reshape(2, 3).T, np.array(3), np.empty((0, 2)), np.array(["a", "bé"])),
        *(np.array([None, "a", (1, 2)], dtype=object), np.array([1, 2], dtype=">i2")),
    ],
    ids=ascii,
)
def test_plain_values_come_back(value, path):
    save(LSHNeighbors(metric_params={"value": value}), path)
    loaded = load(path).metric_params["value"]
    assert type(loaded) is type(value)
    assert_equal(loaded, value)


@pytest.mark.parametrize(
    "categories",
    [
        pd.date_range("2024-03-30", periods=4),
        pd.date_range("2024-03-30", periods=4, tz="Europe/Paris"),
        pd.date_range("2024-03-30", periods=4).date,
        pd.period_range("2024-01", periods=4, freq="M"),
        pd.to_timedelta([1, 2, 3, 4], unit="h"),
        pd.cut([0, 1, 2, 3], 4),
        pd.array([None, "a", "b", "c"], dtype="string"),
    ],
)
def test_a_compressor_keeps_categories_of_any_usual_type(categories, path):
    y = np.arange(80) % 4
    X = pd.DataFrame({"column": categories[y]})
    compressor = lsh.CategoryCompressor(4, min_frequency=1).fit(X, y)
    save(compressor, path)
    assert_array_equal(load(path).transform(X), compressor.transform(X))
    assert len(np.unique(compressor.transform(X))) == 4


@pytest.mark.parametrize("make", [np.random.RandomState, np.random.default_rng])
def test_a_random_source_goes_on_from_where_it_was(make, path):
    hasher = MinHashTransformer(random_state=make(3)).fit(ROWS)
    save(hasher, path)
    assert_array_equal(load(path).fit_transform(ROWS), hasher.fit_transform(ROWS))


class Mine(MinHashTransformer):
    """A user's subclass."""

    def fit(self, X, y=None):
        self._note = "mine"
        return super().fit(X)


@pytest.mark.parametrize(
    ("estimator", "named"),
    [
        (Mine(), "Mine"),
        (LSHNeighbors(hasher=Mine()), r"LSHNeighbors\.hasher.*Mine"),
        (LSHNeighbors(metric=lsh.FDivergence(lambda t: (np.sqrt(t) - 1) ** 2)), "lambda"),
        (make_pipeline(LSHNeighbors(), KNeighborsClassifier()), "KNeighborsClassifier"),
        (LSHNeighbors(metric_params={"zone": datetime.UTC}), "zone.*timezone"),
        ({"index": LSHNeighbors()}, "dict"),
    ],
)
def test_foreign_code_is_pointed_to_joblib(estimator, named, path):
    with pytest.raises(ValueError, match=f"{named}.*joblib.dump"):
        save(estimator, path)
    assert not list(path.parent.iterdir())


def test_a_pickle_keeps_a_user_s_subclass():
    mine = Mine(random_state=0).fit(ROWS)
    loaded = pickle.loads(pickle.dumps(mine))
    assert (type(loaded), loaded._note) == (Mine, "mine")
    assert_array_equal(loaded.transform(ROWS), mine.transform(ROWS))


def test_an_unfitted_index_stays_unfitted(path):
    save(clone(fit(LSHNeighbors())), path)
    with pytest.raises(NotFittedError):
        load(path).kneighbors(ROWS)


def test_bad_arguments(path):
    with pytest.raises(ValueError, match="estimator and then the path"):
        save(path, LSHNeighbors())
    with pytest.raises(ValueError, match="path must be a string"):
        save(LSHNeighbors(), io.BytesIO())
    with pytest.raises(ValueError, match="regular file"):
        save(LSHNeighbors(), path.parent)
    with pytest.raises(FileNotFoundError, match="no folder"):
        save(LSHNeighbors(), path / "inside")
    with pytest.raises(FileNotFoundError):
        load(path)
    with pytest.raises(ValueError, match="mmap must be True or False"):
        load(path, mmap="r")
    loop = {}
    loop["self"] = loop
    with pytest.raises(ValueError, match="nest"):
        save(LSHNeighbors(metric_params=loop), path)


def test_pickles_name_no_private_module_but_one():
    named = set()

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    for estimator in forms():
        Watcher(io.BytesIO(pickle.dumps(fit(estimator)))).load()
    assert {name for name in named if "sklearn_lsh" in name} == {"sklearn_lsh._utils.state"}


def test_stored_names_are_distinct():
    classes = set(state.stored_classes())
    assert len({state.stored_name(cls) for cls in classes}) == len(classes)


def test_files_and_pickles_share_one_version_and_its_migrations(path, monkeypatch):
    save(hasher := MinHashTransformer(8), path)
    old = pickle.dumps(hasher)

    def double(version, stored):
        assert version == state.FORMAT_VERSION - 1
        return stored | {"parameters": {"n_hashes": 2 * stored["parameters"]["n_hashes"]}}

    with monkeypatch.context() as patch:
        patch.setattr(MinHashTransformer, "_upgrade", staticmethod(double))
        patch.setattr(state, "FORMAT_VERSION", state.FORMAT_VERSION + 1)
        assert repr(load(path)) == repr(pickle.loads(old)) == "MinHashTransformer(n_hashes=16)"
    with pytest.raises(ValueError, match="newer format version 99"):
        MinHashTransformer().__setstate__(hasher.__getstate__() | {"version": 99})


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(failure, path, monkeypatch):
    save(fit(LSHNeighbors()), path)
    before = path.read_bytes()

    def fail(descriptor):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        save(MinHashTransformer(), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes and links")
def test_saving_keeps_the_mode_and_follows_a_link(path):
    path.touch(0o600)
    (link := path.with_name("latest")).symlink_to(path)
    save(MinHashTransformer(7), link)
    assert link.is_symlink()
    assert (path.stat().st_mode & 0o777, load(path).n_hashes) == (0o600, 7)


_CHILD = """
import resource, signal, sys
import numpy as np
import sklearn_lsh
from tests.families import families

path, X = sys.argv[1], families(60, seed=1)
index = sklearn_lsh.load(path, mmap=True)
np.save(path + ".npy", index.kneighbors(X))
index.partial_fit(X)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    sklearn_lsh.save(index, path)
except OSError:
    print("full", flush=True)
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)  # From now on, that write kills the process.
sklearn_lsh.save(index, path)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_new_process_answers_alike_and_its_death_in_save_loses_nothing(path, request):
    index = LSHNeighbors(K=3, L=6).fit(families(400))
    save(index, path)
    before, expected = path.read_bytes(), index.kneighbors(families(60, seed=1))
    child = subprocess.run(
        [sys.executable, "-c", _CHILD, path],
        cwd=request.config.rootpath,
        capture_output=True,
        text=True,
    )
    assert (child.stdout, child.returncode < 0) == ("full\n", True), child.stderr
    assert_array_equal(np.load(f"{path}.npy"), expected)
    assert path.read_bytes() == before


@pytest.mark.parametrize("mode", [0o444, 0o400])
def test_save_leaves_a_read_only_file_alone(mode, path):
    save(lsh.MinHashTransformer(8), path)
    path.chmod(mode)
    with pytest.raises(PermissionError, match="read-only"):
        save(lsh.MinHashTransformer(16), path)
    assert load(path).n_hashes == 8
