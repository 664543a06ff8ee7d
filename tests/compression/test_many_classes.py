"""Tables that are kept sparse."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.metrics import adjusted_rand_score, mutual_info_score

from sklearn_lsh import CategoryCompressor
from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh.compression import _sparse_table
from sklearn_lsh.compression._sparse_table import SparseTable
from tests.joint_counts import textbook_losses

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def information(table):
    return stats.entropy(table.sum(0)) + stats.entropy(table.sum(1)) - stats.entropy(table.ravel())


@pytest.mark.parametrize("smoothing", [0, 3.5])
def test_a_sparse_table_stands_for_its_smoothed_cells(smoothing, monkeypatch):
    monkeypatch.setattr(_sparse_table, "_SCRATCH", 100)
    rng = np.random.default_rng(0)
    counts = rng.poisson(0.2, (60, 40)) + np.eye(40)[np.arange(60) % 40]
    table = SparseTable.of(sparse.csr_array(counts))
    assert_allclose(table.chi_squared(), stats.chi2_contingency(counts).statistic)

    sizes, groups = counts.sum(axis=1, keepdims=True), np.arange(60) % 9
    cells = (counts + smoothing * counts.sum(axis=0) / counts.sum()) * sizes / (sizes + smoothing)
    sums = np.eye(9)[groups].T @ cells
    table = table.smoothed(smoothing).normalised()
    merged = table.summed(groups)
    for found, expected in (table, cells), (merged, sums):
        assert_allclose(found.information(), information(expected))
        left, right = np.indices((len(found),) * 2).reshape(2, -1)
        losses = textbook_losses(expected, expected)
        assert_allclose(found.losses(left, right), losses.ravel(), atol=1e-14)
    logs = np.log(np.maximum(sums / sums.sum(axis=1, keepdims=True), 1e-300))
    assert_array_equal(merged.best_predictors(table, SERIAL), (cells @ logs.T).argmax(axis=1))
    np.fill_diagonal(losses, np.inf)
    assert_allclose(merged.partners(SERIAL)[2], np.sort(losses)[:, :2].ravel())


def planted(n_values, n_classes, n_rows, n_groups=20):
    """Give each group of values classes of its own."""
    rng = np.random.default_rng(0)
    values, groups = np.arange(n_rows) % n_values, rng.integers(n_groups, size=n_values)
    labels = groups[values] + n_groups * rng.integers(n_classes // n_groups, size=n_rows)
    return values[:, None], labels, groups[values]


def test_planted_groups_are_found_among_a_thousand_classes():
    X, y, groups = planted(2049, 1000, 60_000)  # The last cell has one row.
    compressor = CategoryCompressor(20, n_jobs=2).fit(X, y)
    codes = compressor.transform(X)[:, 0]
    assert adjusted_rand_score(groups, codes) == 1
    expected = mutual_info_score(codes, y), mutual_info_score(X[:, 0], y)
    assert_allclose(compressor.information_[0], expected)


def test_max_loss_holds_among_many_classes():
    X, y, _ = planted(400, 1000, 20_000)
    kept, original = CategoryCompressor(1, max_loss=0.3).fit(X, y).information_[0]
    assert 0.15 < original - kept <= 0.3


@pytest.mark.parametrize(
    ("n_values", "n_classes", "n_rows"),
    [(19_000, 1000, 20_000), (2000, 2000, 100_000), (8000, 1000, 40_000)],
)
def test_memory_follows_the_counts_that_are_not_zero(n_values, n_classes, n_rows):
    X, y, _ = planted(n_values, n_classes, n_rows)
    CategoryCompressor(2).fit(*planted(200, 1000, 10_000)[:2])  # Compiles.
    tracemalloc.start()
    try:
        CategoryCompressor(min_frequency=3).fit(X, y)
        assert tracemalloc.get_traced_memory()[1] < 25e6
    finally:
        tracemalloc.stop()
