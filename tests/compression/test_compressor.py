from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import entropy
from sklearn.metrics import adjusted_rand_score, mutual_info_score, roc_auc_score

from sklearn_lsh import CategoryCompressor, load, save
from tests.joint_counts import as_column, textbook_losses, word_table


def trusting(n_categories, **parameters):
    return CategoryCompressor(n_categories, min_frequency=1, smoothing=0, **parameters)


def best_information(table, n_categories):
    """For two classes the best categories are runs of the values in order of their share."""
    table = table[table.any(axis=1)]
    sums = np.cumsum([[0, 0], *table[np.argsort(table[:, 0] / table.sum(axis=1))]], axis=0)
    runs = [sums[end] - sums[:end] for end in range(len(sums))]
    costs = [run.sum(axis=1) * entropy(run, axis=1) / table.sum() for run in runs]

    @cache
    def least(end, count):
        if count == 1 or end == 0:
            return costs[end][0] if end else 0.0
        return min(least(start, count - 1) + costs[end][start] for start in range(end))

    return least(len(table), 1) - least(len(table), n_categories)


def long_tail(n_rows, seed):
    """Give values of falling frequency, and labels that depend on them."""
    chances = np.random.default_rng(0).beta(2, 8, 5000)
    rng = np.random.default_rng(seed)
    values = (5000 ** rng.random(n_rows)).astype(int)
    return values[:, None], rng.random(n_rows) < chances[values]


@pytest.mark.parametrize("n_categories", [8, 32])
@pytest.mark.parametrize("concentration", [0.5, 20])
def test_binary_labels_keep_99_percent_of_the_optimum(n_categories, concentration):
    table = word_table(250, 2, concentration=concentration)
    X, y = as_column(table)
    compressor = trusting(n_categories).fit(X, y)
    codes = compressor.transform(X)[:, 0]
    assert_array_equal(np.unique(codes), np.arange(n_categories))
    kept = mutual_info_score(codes, y)
    assert 0.99 <= kept / best_information(table, n_categories) <= 1 + 1e-9
    assert_allclose(compressor.information_, [[kept, mutual_info_score(X[:, 0], y)]])
    assert (np.diff(np.bincount(codes, y) / np.bincount(codes)) >= 0).all()


def test_many_classes_keep_as_much_as_one_merge_at_a_time():
    table = word_table(120, 6) + np.eye(6)[np.arange(120) % 6]
    compressor = trusting(10).fit(*as_column(table))
    while len(table) > 10:
        losses = textbook_losses(table, table) + np.diag(np.full(len(table), np.inf))
        pair = list(np.unravel_index(losses.argmin(), losses.shape))
        table = np.vstack([np.delete(table, pair, axis=0), table[pair].sum(axis=0)])
    greedy = mutual_info_score(None, None, contingency=table)
    assert compressor.information_[0, 0] >= 0.99 * greedy


def test_planted_groups_are_recovered_among_thousands_of_values():
    rng = np.random.default_rng(0)
    planted = rng.integers(8, size=3000)
    X, y = as_column(rng.multinomial(60, 0.05 + 0.6 * np.eye(8)[planted]))
    codes = CategoryCompressor(8).fit(X, y).transform(np.arange(3000)[:, None])
    assert adjusted_rand_score(planted, codes[:, 0]) == 1
    assert_array_equal(CategoryCompressor(8, n_jobs=2).fit_transform(X, y), codes[X[:, 0]])


@pytest.mark.filterwarnings("ignore:y has 40 distinct")
@pytest.mark.parametrize("table", [np.eye(40), np.ones((3000, 2))])
def test_ties_everywhere_still_give_the_wanted_number(table):
    assert trusting(5).fit(*as_column(table)).n_categories_ == [5]


@pytest.mark.parametrize("smoothing", [0, 10])
def test_max_loss_stops_the_merging(smoothing):
    X, y = as_column(word_table(200, 3))
    sizes = []
    for max_loss in (0.0, 0.003, 0.03, 2.0):
        compressor = trusting(1, max_loss=max_loss).set_params(smoothing=smoothing).fit(X, y)
        codes = compressor.transform(X)[:, 0]
        lost = mutual_info_score(X[:, 0], y) - mutual_info_score(codes, y)
        assert lost <= max_loss + 1e-12
        assert lost >= max_loss / 2 - 1e-12 or not codes.any()
        sizes.append(codes.max() + 1)
    assert sizes[0] > sizes[1] > sizes[2] > sizes[3] == 1


def test_shuffled_labels_do_not_leak_through_rare_values():
    X, y = long_tail(10_000, seed=1)
    y = np.random.default_rng(0).permutation(y)
    assert roc_auc_score(y, CategoryCompressor(min_frequency=1).fit_transform(X, y)[:, 0]) > 0.75
    assert roc_auc_score(y, CategoryCompressor().fit_transform(X, y)[:, 0]) < 0.56


def test_the_defaults_beat_trusting_the_counts_on_new_rows():
    train, (X, y) = long_tail(10_000, seed=1), long_tail(50_000, seed=2)
    careful, naive = (
        roc_auc_score(y, each.fit(*train).transform(X)[:, 0])
        for each in (CategoryCompressor(), trusting(32))
    )
    assert careful > naive + 0.005


def test_automatic_smoothing_finds_the_concentration_of_the_prior():
    rng = np.random.default_rng(0)
    table = rng.multinomial(30, rng.dirichlet([2, 4, 6], 2000))
    assert CategoryCompressor().fit(*as_column(table)).smoothing_ == pytest.approx([12], rel=0.1)


def test_unseen_values_join_the_pool_or_the_most_typical_category():
    X, y = as_column(np.array([[40, 0], [20, 20], [0, 40], [2, 0], [0, 1], [3, 0]]))
    pooling = CategoryCompressor(min_frequency=3).fit(X, y)
    mapping = pooling.mapping_[0]
    assert pooling.n_categories_ == [5]
    assert pooling.transform([[99]]) == pooling.unseen_codes_ == mapping[3] == mapping[4]
    assert mapping[5] != mapping[3]
    plain = trusting(32).fit(X, y)
    assert_array_equal(plain.transform([[99], [None]]), plain.mapping_[0][1])
    with pytest.warns(UserWarning, match="strings where fit saw numbers"):
        assert_array_equal(plain.transform([["new"], [None]]), plain.mapping_[0][1])


def test_a_column_of_identifiers_becomes_constant():
    codes = CategoryCompressor().fit_transform(np.arange(500)[:, None], np.arange(500) % 2)
    assert not codes.any()


def test_every_kind_of_column_gives_the_same_codes():
    X, y = as_column(np.array([[9, 1, 0], [1, 9, 0], [8, 2, 0], [0, 1, 9]]))
    values = X[:, 0]

    def spell(names, dtype=object):
        return pd.Series(np.array(names, dtype=object)[values], dtype=dtype)

    frame = pd.DataFrame(
        {
            "integers": values + 2**60,
            "floats": spell([0.5, 1.5, np.inf, np.nan], float),
            "objects": spell(["a", 1, b"a", None]),
            "strings": spell(["a", "", "é", None], "string"),
            "nullable": spell([1, 2, 3, pd.NA], "Int64"),
            "categorical": spell(["x", "y", "z", np.nan], pd.CategoricalDtype(list("zyxw"))),
        }
    )
    labels = np.array(["no", "perhaps", "yes"])[y]
    expected = np.tile(np.array([0, 1, 0, 2])[X], 6)
    objects = frame.astype(object).to_numpy()
    for given in (frame, objects, objects.tolist()):
        compressor = trusting(3).fit(given, labels)
        assert_array_equal(compressor.transform(given), expected)
        assert compressor.mapping_[5] == {"x": 0, "y": 1, "z": 0, None: 2}
    assert_array_equal(compressor.classes_, ["no", "perhaps", "yes"])
    assert_array_equal(trusting(3).fit_transform(X.astype(str), y), expected[:, :1])
    assert_array_equal(trusting(3).fit(X, y).transform(X.astype(float)), expected[:, :1])

    frame.index += 7
    coded = trusting(3).set_output(transform="pandas").fit_transform(frame, labels)
    pd.testing.assert_frame_equal(coded, pd.DataFrame(expected, frame.index, frame.columns))


def test_intervals_dates_and_masked_cells():
    dates = np.array(["2020-01-01", "2020-01-02", "NaT"], dtype="M8[ns]")
    frame = pd.DataFrame({"bin": pd.cut([1, 5, 9], 3), "day": dates})
    assert_array_equal(trusting(3).fit_transform(frame, [0, 1, 2]), [[0, 0], [1, 1], [2, 2]])
    by_day = trusting(3).fit(dates[:, None], [0, 1, 2])
    assert_array_equal(by_day.transform(pd.DataFrame(dates)), [[0], [1], [2]])
    masked = np.ma.array([[1], [1]], mask=[[False], [True]])
    assert trusting(2).fit(masked, [0, 1]).mapping_ == [{1: 0, None: 1}]


def test_all_missing_markers_are_one_value():
    X = [[None], [float("nan")], [pd.NA], [np.float32("nan")], ["nan"]]
    assert trusting(2).fit(X, [0, 0, 0, 0, 1]).mapping_ == [{None: 0, "nan": 1}]


def test_the_order_of_the_rows_does_not_matter():
    X, y = long_tail(2000, seed=1)
    forward, backward = (CategoryCompressor(5).fit(X[::s].astype(str), y[::s]) for s in (1, -1))
    assert forward.mapping_ == backward.mapping_


COLUMN = [["a"], ["b"], ["a"]]


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (COLUMN, [1, 1, 1], "one class"),
        (COLUMN, [0.1, 0.7, 0.3], "continuous"),
        (COLUMN, [0, 1, np.nan], "missing labels"),
        (COLUMN, ["no", "yes", np.nan], "missing labels"),
        (COLUMN, ["no", 1, 0], "mixes"),
        (COLUMN, [0, 1], "inconsistent numbers"),
        (COLUMN, np.eye(3), "1d array"),
        (COLUMN, None, "requires y"),
        (["a", "b", "a"], [0, 1, 0], "Reshape"),
        (pd.Series(["a", "b", "a"]), [0, 1, 0], "Reshape"),
        (pd.DataFrame({"tags": [{1}, {2}, {1}]}), [0, 1, 0], "astype"),
        (sparse.eye(3), [0, 1, 0], "[Ss]parse"),
    ],
)
def test_bad_input_is_refused_and_the_fit_stays(X, y, message):
    compressor = trusting(2).fit([[1, 2], [3, 4]], [0, 1])
    with pytest.raises((ValueError, TypeError), match=message):
        compressor.fit(X, y)
    assert_array_equal(compressor.transform([[3, 2]]), [[1, 0]])


def test_bad_parameters_are_named():
    bad = {"n_categories": 0, "max_loss": -1, "min_frequency": 0.5, "smoothing": "none"}
    for name, value in bad.items():
        with pytest.raises(ValueError, match=name):
            CategoryCompressor(**{name: value}).fit(COLUMN, [0, 1, 0])


def test_verbose_shows_the_rounds(capsys):
    trusting(2, verbose=True).fit(*as_column(word_table(30, 2)))
    assert "Merging" in capsys.readouterr().err


def test_a_compressor_of_format_1_still_knows_its_nanoseconds(tmp_path):
    times = np.array([1_500, 2_500] * 20, dtype="datetime64[ns]")[:, None]
    fitted = CategoryCompressor(2).fit(times.astype("datetime64[us]"), [0, 1] * 20)
    old = CategoryCompressor.__new__(CategoryCompressor)
    old.__setstate__(fitted.__getstate__() | {"version": 1})
    save(old, tmp_path / "again")
    assert load(tmp_path / "again").transform(times[:2]).ravel().tolist() == [0, 1]
    old.fit(times.astype("datetime64[us]"), [0, 1] * 20)
    with pytest.warns(UserWarning, match="fit did not see"):
        old.transform(times)
