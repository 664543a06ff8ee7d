"""What both estimators share, the example, and the other estimators on a cluster."""

import copy
import os
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import dask
import dask.array as da
import dask.bag as db
import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import get_task_stream
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks as checks

from sklearn_lsh import (
    Deduplicator,
    LSHNeighbors,
    MinHashTransformer,
    ShingleVectorizer,
    load,
    save,
)
from sklearn_lsh.dask import DaskDeduplicator, DaskLSHNeighbors
from tests.dask.corpora import bag, blocks, counts, cut, documents

ROOT = Path(__file__).parents[2]
X = counts(60)
both = pytest.mark.parametrize("kind", [DaskDeduplicator, DaskLSHNeighbors])


def test_the_cluster_is_two_processes_on_loopback(client, cluster):
    assert len({os.getpid(), *client.run(os.getpid).values()}) == 3
    pages = client.run(lambda dask_worker: dask_worker.http_server.address).values()
    addresses = [*client.nthreads(), cluster.scheduler_address, *pages]
    assert all("127.0.0.1" in at for at in [*addresses, cluster.scheduler.http_server.address])


@both
def test_conventions_of_scikit_learn(kind):
    for check in (
        checks.check_do_not_raise_errors_in_init_or_set_params,
        checks.check_get_params_invariance,
        checks.check_no_attributes_set_in_init,
        checks.check_parameters_default_constructible,
        checks.check_set_params,
    ):
        check(kind.__name__, kind())


def test_the_parameters_are_those_of_one_machine():
    assert DaskDeduplicator().get_params() == Deduplicator().get_params() | {"vectorizer": None}
    ours = DaskLSHNeighbors().get_params() | {"mode": "distance"}
    assert ours == LSHNeighbors().get_params() | {"vectorizer": None}


@both
def test_a_senseless_parameter_is_named(kind):
    for name in kind().get_params():
        broken = kind(**{name: object()})
        with pytest.raises(ValueError, match=name):
            broken.fit(blocks(X, [60]))
        assert vars(broken).keys() == vars(kind()).keys()


@both
def test_bad_input_is_explained_and_changes_nothing(kind):
    fitted = kind(recall=1.0).fit(blocks(X, [30, 30]))
    state = dict(vars(fitted))
    ragged = [da.from_delayed(dask.delayed(part), (30, 40), float) for part in (X[:30], X[30:, :9])]
    for data, message in [
        (X, "must be a Dask"),
        (dask.delayed(X), "from_delayed"),
        (db.from_sequence(["a text"]), "vectorizer=ShingleVectorizer"),
        (da.ones((2, 2, 2)), "one or two dimensions"),
        (blocks(X[:0], [0]), "no rows"),
        (blocks(np.vstack([X, X[:1] * np.nan]), [60, 1]), "NaN"),
        (da.concatenate(ragged), "from 9 to 40 features"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted.fit(data)
        assert all(value is state[name] for name, value in vars(fitted).items())
    with pytest.raises(ValueError, match="Fit it to a sample first"):
        kind(vectorizer=TfidfVectorizer()).fit(db.from_sequence(["a text"]))


def test_an_error_inside_a_shuffle_reaches_the_user(client):
    texts = bag([*documents(2000), 3.5], [200] * 9 + [201])  # The last is not among the sampled.
    with pytest.raises(ValueError, match="of type float"):
        DaskDeduplicator(vectorizer=ShingleVectorizer()).fit(texts)


def test_tables_that_cannot_reach_the_recall_are_refused():
    with pytest.raises(ValueError, match="raise L"):
        DaskDeduplicator(0.5, L=2).fit(blocks(X, [60]))


@both
def test_only_an_unfitted_estimator_can_be_stored(kind, tmp_path):
    fitted = kind(recall=1.0).fit(blocks(X, [60]))
    for store in (pickle.dumps, copy.deepcopy, lambda each: save(each, tmp_path / "file")):
        with pytest.raises(TypeError, match="cannot be pickled"):
            store(fitted)
    assert not list(tmp_path.iterdir())
    save(clone(fitted), tmp_path / "file")
    for restored in (pickle.loads(pickle.dumps(clone(fitted))), load(tmp_path / "file")):
        assert restored.get_params() == fitted.get_params()


@both
@pytest.mark.parametrize("on_cluster", [False, True])
def test_progress_is_shown_only_if_asked_for(request, capsys, kind, on_cluster):
    if on_cluster:
        request.getfixturevalue("client")
    kind(recall=1.0).fit(blocks(X, [30, 30]))
    assert capsys.readouterr().out == ""
    kind(recall=1.0, verbose=True).fit(blocks(X, [30, 30]))
    assert "Completed" in capsys.readouterr().out


def test_grid_search_under_the_dask_backend(client):
    data = counts(200, n_centres=4)
    steps = MinHashTransformer(random_state=0), LSHNeighbors(metric="hamming", random_state=0)
    pipeline = make_pipeline(*steps, KNeighborsClassifier(metric="precomputed"))
    for estimator, grid in [
        (LSHNeighbors(L=4, random_state=0), {"K": [2, 8]}),
        (pipeline, {"minhashtransformer__n_hashes": [2, 64]}),
    ]:
        search = GridSearchCV(estimator, grid, cv=2, error_score="raise")
        expected = clone(search).fit(data, data[:, 0] > 0).cv_results_["mean_test_score"]
        with joblib.parallel_config(backend="dask"), get_task_stream() as stream:
            search.set_params(n_jobs=2).fit(data, data[:, 0] > 0)
        assert_array_equal(search.cv_results_["mean_test_score"], expected)
        assert stream.data


def test_without_dask_the_package_imports_and_the_module_names_its_extra():
    code = (
        "import sys; sys.modules['dask'] = sys.modules['distributed'] = None\n"
        "import sklearn_lsh; print('imported')\n"
        "import sklearn_lsh.dask"
    )
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == "imported\n"
    assert done.stderr.endswith('pip install ".[dask]"\n')


def test_the_parquet_example(client, cluster, tmp_path, monkeypatch, capsys):
    table = pd.DataFrame({"text": documents(), "number": pd.array(range(600), dtype="Int64")})
    table = table.assign(tags=[["a", "b"]] * 600, other=1.5).astype({"text": "string"})
    table.loc[::9, "number"] = None
    source, target = tmp_path / "source", tmp_path / "target"
    source.mkdir()
    for number, part in enumerate(cut(pa.Table.from_pandas(table), [100, 0, 200, 50, 250])):
        pq.write_table(part, source / f"{number}.parquet")

    def run(*more):
        arguments = [str(source), str(target), "--scheduler", cluster.scheduler_address, *more]
        monkeypatch.setattr(sys, "argv", ["example", *arguments])
        runpy.run_path(str(ROOT / "examples" / "deduplicate_parquet.py"), run_name="__main__")

    with pytest.raises(SystemExit, match="no column 'body'"):
        run("--column", "body")
    run()
    keep = Deduplicator(recall=1.0).fit(ShingleVectorizer().transform(table["text"])).keep_
    assert pq.read_table(target).equals(pq.read_table(source).filter(keep))
    assert len(pd.read_parquet(target)) == keep.sum()
    assert f"Rows written: {keep.sum()}." in capsys.readouterr().out
    with pytest.raises(SystemExit, match="is in use"):
        run()
