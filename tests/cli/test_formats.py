"""Files as people and programs write them."""

import bz2
import gzip
import json
import lzma
import os
from pathlib import Path

import pytest

from sklearn_lsh.records import _json, _source
from tests.cli.files import LONG, SHORTER, read_lines, write

A, B = json.dumps(LONG, ensure_ascii=False), json.dumps(SHORTER)

#: The start of a file, the record that must go, and the rest.
FILES = {
    "semicolons.csv": (f"id;Text \r\n1;{LONG}, a\r\n", f"2;{LONG}\r\n", "3;b, c"),
    "excel.csv": (f"sep=|\nid|text\n1|{LONG}\n", f"2|{SHORTER}\n", ""),
    "title.csv": (f"Export,\n\n# by hand\nid,text\n1,{LONG}\n,\n\n", f"2,{LONG}\n", ",\n"),
    "breaks.csv": (f'text,id\n"{LONG}",1\n', f'"\r\n\n""{SHORTER}""\n,2",2\n', '"",3\n'),
    "mac.csv": (f"id,body\r1,{LONG}\r", f"2,{LONG}\r", "3,other\r"),
    "list.csv": (f"name\n{LONG}\nSmith, Jones\n", f"{LONG},\n", "other\n"),
    "index.csv": (f",day,note\n0,2020-01-02,{LONG}\n", f"1,2020-01-03,{LONG}\n", ""),
    "notes.csv": (f"Export\nid,body\n1,{LONG}\n", f"22,{LONG}\n", "3,a\n4,b\n5,c\nThe end\n"),
    "stray.csv": (f"n,body\n#REF!,a\n1,{LONG}\n", f"2,{LONG}\n", "3,b\n4,c\nn/a,d\n"),
    "fence.csv": (f"```csv\nid,body\n1,{LONG}\n", f"2,{LONG}\n", "3,a\n4,b\n5,c\n```\n"),
    "one.csv": (f"An export\n\nText\ntext\n{LONG}\n", f"{LONG}\n", ""),
    "quotes.tsv": (f'id\ttext\n1\t"{LONG}\n', f'2\t{LONG}"\n', '3\t"a" b\n'),
    "commas.tsv": (f"id,text\n1,{LONG}\n", f"2,{LONG}\n", ""),
    "blanks.jsonl": (f'\r\n{{"text": {A}}}\r\n  \r\n', f' {{"text": {B}}} \r\n', '{"text": null}'),
    "array.json": (f'[\n  {{\n    "text": {A}\n  }}', f',\n  {{"text": {B}}}', "\n]\n"),
    "braces.json": (
        f'[{{"a": "}}\\\\", "text": {A}}}',
        f',{{"b": ["\\"{{", {{}}], "text": {B}}}',
        ",{}]",
    ),
    "array.jsonl": (f'[{{"text": {A}}}', f' , {{"text": {B}}}', "]"),
    "lines.json": (f'{{"text": {A}}}\n', f'{{"text": {B}}}\n', ""),
    "spark.csv": (f'id,text\n1,"A 27\\" screen, {LONG}"\n', f'2,"{LONG} \\\\"\n', "3,C:\\\n4,b\n"),
    "hive.tsv": (f"id\ttext\n1\t{LONG}\\\t\n", f"2\t\\\n{LONG}\n", ""),
    "last.jsonl": (f'{{"id": 1}}\n{{"text": NaN}}\n{{"text": {A}}}\n', f'{{"text": {B}}}', ""),
    "names.jsonl": (f'{{"text": {A}, "n": 1}}\n', f'{{"n": "a", " Text": {B}}}\n', '{"text": 1}\n'),
    "only.jsonl": (f'{{"n": 1, "body": {A}}}\n', f'{{"body": {B}}}\n', '{"body": "\\ud800"}\n'),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", FILES)
def test_only_the_duplicate_is_cut_out(dedupe, name, encoding):
    start, duplicate, rest = FILES[name]
    Path(name).write_bytes((start + duplicate + rest).encode(encoding))
    given = "--encoding cp1252" if encoding == "cp1252" and "json" in name else ""
    dedupe(f"{name} --output out/ --jobs 1 {given}")
    assert Path("out", name).read_bytes() == (start + rest).encode(encoding)


def test_json_lines_need_no_pyarrow(dedupe, monkeypatch):
    monkeypatch.setattr(_json, "_HAS_ARROW", False)
    write("a.jsonl", [LONG, None, SHORTER])
    dedupe("a.jsonl -o b.jsonl")
    assert [line["id"] for line in read_lines("b.jsonl")] == [0, 1]


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zst"])
def test_compressed_files_are_mirrored(dedupe, in_parts, suffix):
    codec = {"gz": gzip, "bz2": bz2, "xz": lzma}.get(suffix) or pytest.importorskip("zstandard")
    lines = write("a.csv", [LONG, *(f"other {i}" for i in range(2000)), SHORTER])
    Path("in/part").mkdir(parents=True)
    Path(f"in/part/a.csv.{suffix}").write_bytes(codec.compress(b"".join(lines)))
    Path("in/README.md").write_text("A data set")
    _, err = dedupe("in -o new/out --report new/out/removed.jsonl")
    assert "leaves out " + os.path.join("in", "README.md") in err
    with codec.open(f"new/out/part/a.csv.{suffix}") as file:
        assert file.read() == b"".join(lines[:-1])
    assert read_lines("new/out/removed.jsonl")[0]["removed"]["row"] == 2002


def test_parquet_keeps_its_schema_and_codec(dedupe):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {
        "body": pa.array([LONG, None, SHORTER]).dictionary_encode(),
        "tags": [[1], [], None],
        "when": pa.array([1, 2, 3], pa.timestamp("ns", "Europe/Berlin")),
        "key": [b"\0", b"\1", b"\xff"],
    }
    pq.write_table(pa.table(columns, metadata={"a": "b"}), "a.parquet", compression="zstd")
    dedupe("a.parquet -o b.parquet --report r.jsonl --id-column key")
    before, after = pq.ParquetFile("a.parquet"), pq.ParquetFile("b.parquet")
    assert after.schema.equals(before.schema)
    assert after.schema_arrow.equals(before.schema_arrow, check_metadata=True)
    assert after.read()["body"].to_pylist() == [LONG, None]
    assert after.read().drop("body").equals(before.read()[:2].drop("body"))
    assert after.metadata.row_group(0).column(0).compression == "ZSTD"
    assert read_lines("r.jsonl")[0]["removed"] == "ff"


GOOD = b'{"text": "a"}\n'
CHAT = b'{"text": [{"role": "user", "content": "a"}]}\n'


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.jsonl", GOOD * 2000 + b'\n{"text": "b\n' + GOOD, "a.jsonl, line 2002: not valid JSON"),
        ("a.jsonl", GOOD + GOOD[:-1] + GOOD, "a.jsonl, line 2: not valid JSON"),
        ("a.jsonl", GOOD + b'{"text": "\xe9"}\n', "line 2: byte 11 is not valid UTF-8"),
        ("a.jsonl", GOOD * 2 + CHAT, "line 3: 'text' holds a chat"),
        ("a.jsonl", GOOD + b'{"text": "' + b"a" * 30_000 + b'"}\n', "line 2: a record may have"),
        (
            "a.json",
            b'[{"text": "a"},\n{"text": "b"',
            "line 2: the file must be one whole JSON array",
        ),
        ("a.json", b'[{"text": "a"}\n{"text": "b"}]', "line 1: the file must be one whole"),
        ("a.json", b'[{"text": "a"}, 1]', "array of objects"),
        ("a.json", b'[{"text": "a"},]', "array of objects"),
        ("a.json", b'[{"text": "a"}][{"text": "a"}]', "array of objects"),
        ("a.json", b'[{"text": "a"},\n{"n": 1,\n"text": a}]', "line 3: not valid JSON"),
        ("a.json", b'["a", "b"]', "not a JSON object"),
        ("a.json", b'{\n"data": [{"text": "a"}]}', "jq .NAME"),
        ("a.arrow", b"ARROW1\0\0", "cannot be read as Arrow"),
        ("a.jsonl", b'{"title": "a", "body": "b"}\n', "Its columns are 'title', 'body'."),
        ("a.csv", b"title,body\na,b\n", "Its columns are 'title', 'body'."),
        ("a.csv", b'id,text\n1,"a\nb"\n2,c\n3,d,e\n', "a.csv, line 5: the row has 3 fields"),
        ("a.csv", b'id,text\n1,a\n2,"b\n3,c\n', "a.csv, line 3: a quoted field is not closed"),
        ("a.csv", b"PK\3\4", "Excel"),
        ("a.jsonl.gz", gzip.compress(GOOD * 999)[:-9], "cut short"),
        ("a.parquet", b"PAR1", "Parquet"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_the_cause(dedupe, in_parts, monkeypatch, name, content, cause):
    monkeypatch.setattr(_source, "MAX_RECORD_BYTES", 20_000)
    Path(name).write_bytes(content)
    assert cause in dedupe(f"{name} -o out --report r --jobs 2", status=1).err
    assert os.listdir() == [name]


def test_an_unsuitable_analyzer_gets_a_warning(dedupe):
    write("a.jsonl", ["the cat and the dog " * 99] * 3)
    assert (
        "Raise --size to 5 or more, or use --analyzer word" in dedupe("a.jsonl --analyzer char").err
    )


def test_inputs_that_are_read_by_different_columns_get_a_warning(dedupe):
    write("a.jsonl", [LONG])
    Path("b.csv").write_text("id,source\n1,Wire\n")
    assert "'source' in b.csv, 'text' in a.jsonl" in dedupe("a.jsonl b.csv").err


def test_the_options_of_the_inputs_do_not_misread_the_other_files(dedupe):
    Path("export.txt").write_text(f"name,n\n{LONG},1\nother,2\n", "utf-8")
    write("test.jsonl", [SHORTER])
    out = dedupe("export.txt --format csv --id-column name --against test.jsonl").out
    assert out.splitlines()[1].startswith(f"0.975  {LONG}")
