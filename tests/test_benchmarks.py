"""The harness, on whose arithmetic every published figure rests."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import exact_sets
from benchmarks.__main__ import discover
from benchmarks.harness import Report, knn_recall, pair_recall, peak_memory, timed
from sklearn_lsh.metrics import pairwise_distances
from tests.oracles import skewed_sets


def test_a_tie_stands_in_for_the_last_neighbour_only():
    assert knn_recall([[0.5, 0.5]], [[0.5, 0.5]]) == 1
    assert (
        knn_recall([[0.5, 0.5], [0, np.inf], [0.1, 0.3]], [[0.1, 0.5], [0, 0], [0.1, 0.2]]) == 3 / 6
    )
    assert pair_recall([(0, 1), (0, 2), (0, 1)], [(0, 1), (1, 2)]) == (0.5, 1)


def test_the_warm_up_is_not_among_the_timed_runs():
    calls = []
    timing = timed(lambda: calls.append("job") or len(calls), warm_up=lambda: calls.append("warm"))
    assert (calls, timing.result) == (["warm", "job", "job", "job"], 4)


def test_peak_memory_sees_what_was_freed_again():
    assert peak_memory(lambda: np.ones(10**7).sum()) == (pytest.approx(8e7, rel=0.1), 10**7)


def test_each_result_is_judged_against_its_target(tmp_path):
    report = Report("trial", "A trial", tmp_path)
    report.ratio("Speed", 6.0, 2.0, at_least=3)
    report.value("Error", 0.2, at_most=0.1)
    report.value("Undefined", np.nan, at_least=0)
    report.value("Size", 1200, unit="MB")
    report.write()
    results = json.loads((tmp_path / "trial.json").read_text("utf-8"))
    assert [result["Verdict"] for result in results] == ["met", "missed", "missed", ""]
    assert "6.00 / 2.00 s" in (tmp_path / "trial.rst").read_text("utf-8")


def test_only_modules_with_a_run_function_are_benchmarks(tmp_path):
    (tmp_path / "speed.py").write_text('"""A title."""\nimport absent\ndef run(report): ...')
    (tmp_path / "helper.py").write_text("def help(): ...")
    assert discover(tmp_path) == {"speed": "A title"}


def test_the_benchmarks_true_distances_agree_with_the_packages():
    X = exact_sets.compact(skewed_sets(300))
    true = pairwise_distances(X)
    assert_allclose(exact_sets.nearest_distances(X, X, 5), np.sort(true)[:, :5])
    assert_allclose(exact_sets.distances_to(X, X, np.argsort(true)[:, :5]), np.sort(true)[:, :5])
    similar = np.triu(true <= 0.5, 1) & (np.diff(X.indptr) > 0)
    assert sorted(exact_sets.similar_pairs(X, 0.5)) == list(zip(*similar.nonzero(), strict=True))
