"""The harness, on whose arithmetic every published figure rests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import exact_sets, headline, pages
from benchmarks.__main__ import discover
from benchmarks.harness import Report, Trial, fastest, knn_recall, pair_recall, peak_memory, timed
from benchmarks.report import load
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


def test_a_peer_gets_its_fastest_setting_that_reaches_the_recall():
    trials = [Trial(1, 0.9, "short"), Trial(3, 0.99, "slow"), Trial(2, 0.95, "enough")]
    assert [fastest(trials, recall).setting for recall in (0.95, 0.999)] == ["enough", "slow"]


def test_peak_memory_sees_what_was_freed_again():
    assert peak_memory(lambda: np.ones(10**7).sum()) == (pytest.approx(8e7, rel=0.1), 10**7)


def test_each_result_is_judged_against_its_target(tmp_path):
    report = Report("trial", "A trial", tmp_path)
    report.ratio("Speed", 6.0, 2.0, at_least=3)
    report.value("Error", 0.2, at_most=0.1)
    report.value("Undefined", np.nan, at_least=0)
    report.value("Size", 1200, unit="MB")
    report.write()
    stored = load(tmp_path)["trial"]
    assert [check[3] for check in stored["checks"]] == ["met", "missed", "missed"]


@pytest.fixture
def results(tmp_path):
    first, second = Report("first", "First", tmp_path), Report("second", "Second", tmp_path)
    first.versus("Graph", "slow", ours=1, theirs=90, at_least=77, method="Said once.")
    first.versus("Sketch", "near", ours=0.02, theirs=0.022, caveat="It also reads.")
    first.versus("Lesser", "any", ours=1, theirs=2, headline=False, method="Said once.")
    first.ratio("Growth", 6.0, 2.0, at_most=2)
    first.value("Unlisted", 1, manual=False)
    first.table("Unlisted", ["A"], [[1]], manual=False)
    first.remark("Unlisted")
    # It takes longer than "slow", but in a run in which we did too.
    second.versus("Graph", "fast", ours=40, theirs=100, recalls=(1, np.float32(0.95)), exact=True)
    first.write()
    second.write()
    return load(tmp_path)


def test_the_headline_has_the_strongest_peer_of_any_module(results):
    readme = headline.with_results("A\n<!-- results -->\nstale\n<!-- /results -->\nZ", results)
    assert [line for line in readme.replace("\xa0", " ").splitlines() if "|" in line][2:] == [
        "| Graph | 40 s | exact | fast | 100 s | 0.950 | 2.5× faster |",
        "| Sketch | 20 ms |  | near | 22 ms |  | level¹ |",
    ]
    assert "¹ It also reads." in readme
    assert (readme[0], readme[-1], "stale" in readme) == ("A", "Z", False)
    assert headline.with_results(readme, results) == readme
    with pytest.raises(ValueError, match="needs the lines"):
        headline.with_results("A README", results)


def test_a_ratio_within_the_noise_is_level():
    words = ["4.0× slower", "1.3× slower", "level", "level", "1.3× faster", "93× faster"]
    assert list(map(headline.in_words, [0.25, 0.79, 0.85, 1.19, 1.26, 92.6])) == words


def test_the_manual_has_no_targets_and_says_a_method_once(results):
    page = pages.overview(results) + pages.folded(results["first"])
    assert "3.00× (6.00 / 2.00 s)" in page
    assert "Lesser" in page
    assert page.count("Said once.") == 1
    assert [word for word in ("77", "≥", "≤", "missed", "Unlisted") if word in page] == []


def test_the_chart_has_a_bar_for_each_job(results, tmp_path):
    pytest.importorskip("matplotlib")
    (axes,) = headline.chart(headline.strongest(results)).axes
    ends = [bar.get_x() + bar.get_width() for (bar,) in axes.containers]
    assert_allclose(ends, [1.1, 2.5])
    assert [label.get_text() for label in axes.get_yticklabels()] == ["Sketch", "Graph"]
    headline.publish(tmp_path)
    assert (tmp_path / headline.CHART).read_bytes().startswith(b"\x89PNG")


def test_results_that_are_not_there_yet_are_no_error(tmp_path):
    headline.publish(tmp_path / "absent")
    assert pages.overview({}) == headline.markdown({}).strip() == headline.NO_RESULTS


def test_the_readme_agrees_with_the_results():
    results, readme = load(headline.RESULTS), headline.README.read_text("utf-8")
    assert readme == headline.with_results(readme, results), "Run python -m benchmarks.headline"
    assert [name for name, result in results.items() if result["quick"]] == []
    assert results.keys() <= discover().keys()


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
