"""Equal values are one category, whichever library holds them, and a change is loud."""

import datetime as dt
import io
import pickle
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_lsh import CategoryCompressor, load, save

pd, pa, pl = map(pytest.importorskip, ("pandas", "pyarrow", "polars"))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def fitted(X):
    """Give each row a category of its own."""
    return CategoryCompressor(len(X), min_frequency=1, smoothing=0).fit(X, range(len(X)))


def test_an_arrow_table_gives_the_codes_of_its_values():
    rows = [["ant", 2**60], ["bee", 2**60 + 1], [None, None], ["dog", 7]] * 20
    y = [0, 1, 1, 0] * 20
    names, numbers = zip(*rows, strict=True)
    table = pa.table({"name": pa.array(names).dictionary_encode(), "number": numbers})
    expected, found = CategoryCompressor(2).fit(rows, y), CategoryCompressor(2).fit(table, y)
    assert found.mapping_ == expected.mapping_
    assert_array_equal(found.transform(table), expected.transform(rows))


def in_each_library(column):
    table = pa.table({"c": column})
    on_arrow = table.to_pandas(types_mapper=pd.ArrowDtype)
    plain = table.to_pandas(integer_object_nulls=True, date_as_object=False)
    return [
        table,
        table.to_batches()[0],
        pl.from_arrow(table),
        on_arrow,
        plain,
        plain.astype("category"),
        plain.astype(object),
    ]


def autumn(zone, day, hours):
    """Give two times that the zone's clocks show alike, as they are set back."""
    times = [dt.datetime.fromisoformat(f"{day}T{hour:02}:30Z") for hour in hours]
    return [time.astimezone(ZoneInfo(zone)) for time in times]


BERLIN = autumn("Europe/Berlin", "2021-10-31", (0, 1))
NEW_YORK = autumn("America/New_York", "2021-11-07", (5, 6))
TICKS = pa.array([10**18, 10**18 + 1, 10**18 + 1000, None])
COLUMNS = {
    "integers": pa.array([2**60, 2**60 + 1, None]),
    "floats": pa.array([0.5, float("inf"), float("nan")]),
    "flags": pa.array([True, False, None]),
    "strings": pa.array(["a", "", "A", None]),
    "views": pa.array(["a", "b" * 20, None], pa.string_view()),
    "dictionary": pa.DictionaryArray.from_arrays([2, 0, None], ["a", "unused", "c"]),
    "bytes": pa.array([b"a", b"a\0", None]),
    "decimals": pa.array([Decimal("1.10"), Decimal("1.11"), None]),
    "dates": pa.array([dt.date(2020, 1, 1), dt.date(1960, 1, 2), None]),
    "clock times": pa.array([dt.time(1), dt.time(2), None]),
    "nanoseconds": TICKS.cast(pa.timestamp("ns")),
    "nanoseconds in a zone": TICKS.cast(pa.timestamp("ns", "Asia/Tokyo")),
    "durations": TICKS.cast(pa.duration("ns")),
    "a repeated hour": pa.array(BERLIN, pa.timestamp("us", "Europe/Berlin")),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_a_fit_in_one_library_serves_all_the_others(kind, tmp_path):
    tables, codes = in_each_library(COLUMNS[kind]), list(range(len(COLUMNS[kind])))
    for table in tables:
        save(compressor := fitted(table), tmp_path / "saved")
        assert len(compressor.mapping_[0]) == len(codes)
        for other in tables:
            assert compressor.transform(other)[:, 0].tolist() == codes
        assert load(tmp_path / "saved").transform(table)[:, 0].tolist() == codes


@pytest.mark.parametrize("times", [BERLIN, NEW_YORK])
@pytest.mark.parametrize("wrap", [lambda t: t, pd.Timestamp, lambda t: (1, t)])
def test_the_hour_that_autumn_repeats_keeps_its_codes(times, wrap, tmp_path):
    X, elsewhere = (
        pd.DataFrame({"c": [wrap(time) for time in own]}, dtype=object)
        for own in (times, [time.astimezone(ZoneInfo("Asia/Tokyo")) for time in times])
    )
    save(compressor := fitted(X), tmp_path / "saved")
    for each in compressor, load(tmp_path / "saved"), pickle.loads(pickle.dumps(compressor)):
        assert each.transform(X).tolist() == each.transform(elsewhere).tolist() == [[0], [1]]


@pytest.mark.parametrize(
    "X",
    [
        pd.DataFrame({"c": ["a\0b", "a\0c"]}, dtype=object),
        np.array([[10**18], [10**18 + 1]], "M8[ns]"),
        np.array([[1], [2]], "m8[ns]"),
    ],
)
def test_different_values_stay_apart(X):
    assert fitted(X).transform(X).tolist() == [[0], [1]]


@pytest.mark.parametrize("column", [pa.array, pl.Series, lambda y: pd.Series(y, dtype="Int64")])
def test_labels_come_from_any_library(column):
    labels = [2**60, 2**60 + 1]
    assert CategoryCompressor().fit([["a"], ["b"]], column(labels)).classes_.tolist() == labels
    with pytest.raises(ValueError, match="missing labels"):
        CategoryCompressor().fit([["a"], ["b"]], column([1, None]))


def frame(values, dtype=object):
    return pd.DataFrame({"shop": values}, dtype=dtype)


@pytest.mark.parametrize(
    ("before", "after", "cause"),
    [
        (
            [100, 101],
            pd.read_csv(io.StringIO("shop\n100\n101\nunknown")),
            "'100' where fit saw 100",
        ),
        ([100, 101], frame([100, "101"]), "'101' where fit saw 101"),
        (["007", "008"], frame([7]), "7 where fit saw '007'"),
        (["a", "b"], frame([b"a"]), "b'a' where fit saw 'a'"),
        (["Acme", "Bolt"], frame(["ACME "]), "'ACME ' where fit saw 'Acme'"),
        ([0.1, 0.2], frame([0.1, 0.2], "float32"), "where fit saw 0.1"),
        (pd.to_datetime(["2020", "2021"]), frame(["2020-01-01"]), "'2020-01-01' where"),
        (pd.to_datetime(["2020", "2021"]), frame(BERLIN), "times with a zone where"),
        (["a", "b"], frame(["x", "y"] * 5), "only values that fit did not see"),
        (["a", "b"], frame([None] * 10), "only values that fit did not see"),
    ],
)
def test_a_column_that_has_changed_is_loud(before, after, cause):
    with pytest.warns(UserWarning, match=f"column 'shop' holds .*{cause}.*dtype=") as caught:
        fitted(frame(before)).transform(after)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "after", [[102], [100] + [102] * 50, [None], [100.0, np.nan], [100, "unknown"]]
)
def test_new_values_as_such_are_ordinary(after):
    compressor = fitted(frame([100, 101]))
    expected = [0 if value == 100 else compressor.unseen_codes_[0] for value in after]
    assert compressor.transform(frame(after))[:, 0].tolist() == expected


SHOPS = np.arange(6000)[:, None] % 300
NOISE = np.random.default_rng(0).normal(size=6000)


@pytest.mark.parametrize(
    "y",
    [
        (10**6 * (1 + SHOPS[:, 0] % 3) + 10**4 * NOISE).astype(int),
        (2000 * (1 + SHOPS[:, 0] % 3) + 100 * NOISE).round(),
        np.datetime64("2020-01-01T00:00") + np.arange(6000),
        [f"order {i}" for i in range(6000)],
    ],
    ids=["prices", "prices that repeat", "times", "ids"],
)
def test_a_target_that_is_not_classes_is_loud(y):
    with pytest.warns(UserWarning, match="distinct values in 6,000 rows.*qcut"):
        CategoryCompressor(3).fit(SHOPS, y)


@pytest.mark.parametrize("y", [np.arange(6000) % 1200, 10 * (np.arange(6000) % 100)])
def test_many_true_classes_are_ordinary(y):
    assert_array_equal(CategoryCompressor(3).fit(SHOPS, y).classes_, np.unique(y))


@pytest.mark.parametrize(("before", "after"), [("f4", "f8"), ("f8", "f4")])
def test_a_cast_is_loud_though_some_values_survive_it(before, after):
    X = np.array([[0], [0.1], [0.5], [0.7]])
    compressor = fitted(X.astype(before))
    with pytest.warns(UserWarning, match=r"holds 0\.1\d* where fit saw 0\.1"):
        compressor.transform(X.astype(after))
    compressor.transform(np.array([[0], [0.3], [np.inf]], dtype=after))


def test_a_nested_column_is_named():
    with pytest.raises(TypeError, match="Column 'tags' of X holds"):
        fitted(pl.DataFrame({"shop": [1, 2], "tags": [["a"], ["b"]]}))


def test_a_null_among_arrow_scalars_is_a_missing_label():
    with pytest.raises(ValueError, match="missing labels"):
        CategoryCompressor().fit([[1], [2], [3]], list(pa.array(["a", None, "b"])))
