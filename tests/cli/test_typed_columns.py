"""In Parquet and Arrow files, nothing but the removed rows changes."""

import json
import os
from datetime import datetime
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pandas.testing import assert_frame_equal
from pyarrow import feather

from sklearn_lsh.records._parquet import Parquet
from tests.cli.files import A, B, C, read_lines

TEXTS, KEPT = [A, B, A, C], [0, 1, 3]


@pytest.mark.parametrize(
    "times",
    [
        [datetime(9999, 12, 31), datetime(1, 1, 1), None, datetime(2020, 1, 2, 3, 4, 5, 6)],
        [datetime(9999, 12, 31, 23, 59, 59, 999999)] * 4,
        [[datetime(3000, 1, 1)], [], None, [None, datetime(1500, 1, 1)]],
        np.array([1, 10**18 + 1, 3, 4], "datetime64[ns]"),
    ],
)
def test_sparks_times_stay(dedupe, times):
    table = pa.table({"text": TEXTS, "time": times})
    pq.write_table(table, "in.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    assert dedupe("in.parquet -o out.parquet -q").err == ""
    unit = "ns" if isinstance(times, np.ndarray) else "us"
    written = pq.ParquetFile("out.parquet", coerce_int96_timestamp_unit=unit)
    assert written.schema.column(1).physical_type == "INT96"
    assert written.read()["time"].equals(table["time"].take(KEPT))
    before, after = (
        duckdb.sql(f"select time::text from '{n}.parquet'").fetchall() for n in ("in", "out")
    )
    assert after == [before[row] for row in KEPT]


@pytest.mark.parametrize("suffix", ["parquet", "feather"])
@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(101, 105, name="doc_id"),
        pd.RangeIndex(4, name="doc_id"),
        pd.RangeIndex(40, 0, -10, name="doc_id"),
        pd.Index([7, 3, 9, 1], name="doc_id"),
    ],
)
def test_pandas_ids_stay(dedupe, index, suffix):
    frame = pd.DataFrame({"text": TEXTS}, index=index)
    getattr(frame, f"to_{suffix}")(f"in.{suffix}")
    dedupe(f"in.{suffix} -o out.{suffix} --id-column doc_id --report r.jsonl")
    assert_frame_equal(getattr(pd, f"read_{suffix}")(f"out.{suffix}"), frame.iloc[KEPT])
    assert read_lines("r.jsonl")[0]["removed"] == index[2]


def test_ids_with_no_name_are_loud(dedupe):
    pd.DataFrame({"text": TEXTS}, index=range(101, 105)).to_parquet("in.parquet")
    assert "numbered from 0" in dedupe("in.parquet -o out.parquet -q").err


@pytest.mark.parametrize("suffix", ["parquet", "ipc"])
def test_the_types_of_polars_stay(dedupe, suffix):
    frame = pl.DataFrame({"text": TEXTS, "n": [1, 2, 3, 4], "c": list("wxyz")}).with_columns(
        pl.col("c").cast(pl.Categorical),
        level=pl.col("c").cast(pl.Enum(list("zyxwv"))),
        nested=pl.struct("n", "text"),
        listed=pl.concat_list("text", "text"),
        lasting=pl.duration(days="n"),
    )
    getattr(frame, f"write_{suffix}")(f"in.{suffix}")
    assert dedupe(f"in.{suffix} -o out.{suffix} -q").err == ""
    written = getattr(pl, f"read_{suffix}")(Path(f"out.{suffix}").read_bytes())
    assert (written.schema, written.rows()) == (frame.schema, frame[KEPT].rows())


@pytest.mark.parametrize("has_schema", [True, False])
def test_the_footer_and_the_row_groups_stay(dedupe, has_schema):
    table = pa.table({"text": TEXTS, "n": [1, 2, 3, 4]})
    order = [pq.SortingColumn(1)]
    with pq.ParquetWriter(
        "in.parquet", table.schema, store_schema=has_schema, sorting_columns=order
    ) as writer:
        writer.write_table(table, 2)
        writer.add_key_value_metadata({"geo": '{"version": "1.1.0"}', "licence": "CC0"})
    dedupe("in.parquet -o out.parquet")
    before, after = pq.read_metadata("in.parquet"), pq.read_metadata("out.parquet")
    assert after.metadata == before.metadata
    assert [after.row_group(at).num_rows for at in range(2)] == [2, 1]
    assert list(after.row_group(1).sorting_columns) == order


@pytest.mark.parametrize(
    "value",
    [
        "interval 3 day",
        "uuid()",
        "'[1]'::json",
        "'b'::enum('a', 'b')",
        "'01:02'::time",
        "map {'a': 1}",
        "1.5::decimal(9, 2)",
    ],
)
def test_the_types_of_duckdb_stay_or_are_loud(dedupe, value):
    duckdb.sql(f"copy (select unnest({TEXTS}) as text, {value} as odd) to 'in.parquet'")
    err = dedupe("in.parquet -o out.parquet").err
    before, after = duckdb.sql("from 'in.parquet'"), duckdb.sql("from 'out.parquet'")
    if "interval" in value or before.types != after.types:
        assert "cannot hold" in err.partition("Reading")[0]
        assert "'odd'" in err
    else:
        rows = before.fetchall()
        assert after.fetchall() == [rows[row] for row in KEPT]


def write_parquet(table, path):
    pq.write_table(table, path, compression="none", row_group_size=2500)


def write_feather(table, path):
    feather.write_feather(table, path, compression="uncompressed", chunksize=2500)


@pytest.mark.parametrize("write", [write_parquet, write_feather])
@pytest.mark.parametrize("n_rows", [10, 6000])
@pytest.mark.parametrize("kind", ["categories", "lists of categories", "views"])
def test_nothing_of_a_removed_row_stays(dedupe, write, n_rows, kind):
    urls = [
        f"https://example.org/{'gone' if n % 2 else 'here'}/{n_rows - n:020}" for n in range(n_rows)
    ]
    column = pa.array(urls).dictionary_encode()
    if kind == "lists of categories":
        column = pa.ListArray.from_arrays(np.arange(n_rows + 1, dtype=np.int32), column)
    table = pa.table({"text": [f"text {n // 2}" for n in range(n_rows)], "url": column})
    if kind == "views":
        frame = pl.DataFrame({"text": table["text"].to_pylist(), "url": urls})
        frame.write_ipc("in") if write is write_feather else frame.write_parquet(
            "in", compression="uncompressed"
        )
    else:
        write(table, "in")
    dedupe("in -o out --exact")
    written = (pq.read_table if write is write_parquet else feather.read_table)("out")
    assert written["url"].to_pylist() == column.to_pylist()[::2]
    assert b"gone" not in Path("out").read_bytes()
    assert os.path.getsize("out") < os.path.getsize("in") + 500


def test_categories_keep_their_order_and_their_unused_levels(dedupe):
    columns = {
        "free": pd.Categorical(list("caac"), list("cba")),
        "ordered": pd.Categorical(list("cabc"), list("cba"), ordered=True),
    }
    frame = pd.DataFrame({"text": TEXTS, **columns})
    frame.to_parquet("in.parquet")
    dedupe("in.parquet -o out.parquet")
    assert_frame_equal(pd.read_parquet("out.parquet"), frame.iloc[KEPT].reset_index(drop=True))


@pytest.mark.parametrize("codec", ["lz4", "zstd", None])
@pytest.mark.parametrize("new", [pa.ipc.new_file, pa.ipc.new_stream])
def test_arrow_keeps_its_form_and_its_codec(dedupe, new, codec):
    table = pa.table({"text": TEXTS, "zeros": [bytes(10**4)] * 4}, metadata={"a": "b"})
    with new("in.arrow", table.schema, options=pa.ipc.IpcWriteOptions(compression=codec)) as file:
        file.write_table(table)
    dedupe("in.arrow -o out.arrow")
    content = Path("out.arrow").read_bytes()
    read = pa.ipc.open_file if new is pa.ipc.new_file else pa.ipc.open_stream
    assert read(content).read_all().equals(table.take(KEPT), check_metadata=True)
    assert (len(content) < 10**4) == bool(codec)
    assert (b"\x28\xb5\x2f\xfd" in content) == (codec == "zstd")


def rewrite_footer(path, old, new):
    content = Path(path).read_bytes()
    assert content.count(old) == 1
    Path(path).write_bytes(content.replace(old, new))


def test_a_total_of_no_rows_is_not_believed(dedupe):
    pq.write_table(pa.table({"text": TEXTS}), "in.parquet")
    rewrite_footer("in.parquet", b"\x16\x08\x19\x1c\x19", b"\x16\x00\x19\x1c\x19")
    assert pq.read_metadata("in.parquet").num_rows == 0
    assert "Records: 4." in dedupe("in.parquet -o out.parquet").out
    assert pq.read_table("out.parquet")["text"].to_pylist() == [A, B, C]


def test_hadoops_codec_is_replaced_by_one_that_is_written(dedupe):
    pq.write_table(pa.table({"text": TEXTS}), "in.parquet", compression="lz4")
    rewrite_footer("in.parquet", b"text\x15\x0e", b"text\x15\x0a")
    dedupe("in.parquet -o out.parquet")
    assert pq.read_table("out.parquet")["text"].to_pylist() == [A, B, C]


def test_what_cannot_be_written_is_refused_before_the_search(dedupe, monkeypatch):
    monkeypatch.setattr(
        "sklearn_lsh.records._parquet.writer_settings", lambda file: {"compression": "lzo"}
    )
    monkeypatch.setattr(Parquet, "scan", None)
    pq.write_table(pa.table({"text": TEXTS}), "in.parquet")
    assert "cannot be written as Parquet" in dedupe("in.parquet -o out.parquet", status=1).err


def test_sparks_schema_names_the_marks(dedupe):
    key = b"org.apache.spark.sql.parquet.row.metadata"
    schema = {"type": "struct", "fields": [{"name": "text", "type": "string"}]}
    pq.write_table(pa.table({"text": TEXTS}, metadata={key: json.dumps(schema)}), "in.parquet")
    dedupe("in.parquet -o out.parquet --mark")
    fields = json.loads(pq.read_metadata("out.parquet").metadata[key])["fields"]
    assert [field["name"] for field in fields] == pq.read_schema("out.parquet").names
    assert [field["type"] for field in fields[1:]] == ["long", "boolean", "string", "double"]
