"""What a release has stored must load for ever, and a seed must keep its codes."""

import io
import pickle
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics.pairwise import cosine_distances

import sklearn_lsh as lsh
from sklearn_lsh._utils.state import FORMAT_VERSION
from sklearn_lsh.metrics import pairwise_distances
from sklearn_lsh.metrics._registry import METRICS
from tests.catalogue import public_estimators
from tests.golden.make import FOLDER, IDS
from tests.persistence.fitted import ROWS, answers, fit

ENTRIES = [
    (path, name.removesuffix(".lsh"))
    for path in sorted(FOLDER.glob("format-*.zip"))
    for name in zipfile.ZipFile(path).namelist()
    if name.endswith(".lsh")
]


def read(archive, name):
    with zipfile.ZipFile(archive) as opened:
        return opened.read(name)


def params(estimator):
    return estimator.metric_params or {}


def by_ties(starts, _, distances, rows):
    """Sort the rows within each true tie, which rounding orders differently on each processor."""
    is_new = np.append(True, ~np.isclose(distances[1:], distances[:-1], rtol=1e-13, atol=0))
    is_new[starts[:-1]] = True
    return rows[np.lexsort((rows, is_new.cumsum()))]


@pytest.mark.parametrize(("archive", "name"), ENTRIES, ids=[f"{a.stem}/{n}" for a, n in ENTRIES])
def test_a_stored_estimator_answers_as_it_did(archive, name, tmp_path):
    (path := tmp_path / name).write_bytes(read(archive, f"{name}.lsh"))
    expected = list(np.load(io.BytesIO(read(archive, f"{name}.npz"))).values())
    loaded = lsh.load(path)
    estimators = [loaded, pickle.loads(read(archive, f"{name}.pickle"))]
    if not hasattr(loaded, "partial_fit"):
        estimators.append(fit(loaded))  # Codes follow from the seed; a new plan may differ.
    for estimator in estimators:
        results = answers(estimator)
        if hasattr(loaded, "radius_neighbors"):
            results[1], expected[1] = (
                by_ties(*expected, rows) for rows in (results[1], expected[1])
            )
        for found, wanted in zip(results, expected, strict=True):
            if wanted.dtype.kind == "f":
                assert_allclose(found, wanted, rtol=1e-9, atol=1e-12)
            else:
                assert_array_equal(found, wanted)
    if ids := IDS.get(name.partition("-")[2]):
        assert [each.ids_.tolist() for each in estimators] == [ids, ids]
    elif hasattr(loaded, "radius_neighbors"):
        # The stored tables and the hashes of new rows still agree.
        radius = (
            1e-6 + pairwise_distances(ROWS[:1], ROWS[:1], loaded.metric, **params(loaded)).item()
        )
        found = loaded.partial_fit(ROWS[:2]).radius_neighbors(ROWS[:2], radius)[1]
        assert {0, 48} <= set(found[0])


def test_every_estimator_and_metric_has_an_entry_in_this_format():
    archive = FOLDER / f"format-{FORMAT_VERSION}.zip"
    stored = [pickle.loads(read(archive, f"{n}.pickle")) for a, n in ENTRIES if a == archive]
    advice = "Run `python -m tests.golden.make`, and commit the archive."
    assert {type(e) for e in public_estimators()} <= {type(e) for e in stored}, advice
    assert set(METRICS) <= {getattr(e, "metric", None) for e in stored}, advice


def test_a_stored_search_of_the_rarest_lists_becomes_exact():
    random = np.random.RandomState(0)
    X = random.rand(120, 60) * (random.rand(120, 60) < 0.1)
    index = lsh.load(FOLDER / "inverted-in-format-2.lsh")
    assert (index.algorithm_, index.expected_recall_) == ("exact", 1.0)
    assert np.allclose(index.kneighbors(X)[0], np.sort(cosine_distances(X))[:, :5])
