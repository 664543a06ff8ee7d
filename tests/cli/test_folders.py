"""Which files are read, and in which format."""

import gzip
import json
import os
import sqlite3
import zipfile
from pathlib import Path

import datasets
import pandas as pd
import pyarrow.dataset
import pytest

from tests.cli.files import A, B, C, load, read_lines, save, tree

posix = pytest.mark.skipif(os.name != "posix", reason="needs links")


def records(*texts):
    return [{"text": text} for text in texts]


@pytest.mark.parametrize("name", ["{}.json", "part-{}", "{}.txt", "{}.csv"])
@pytest.mark.parametrize("suffix", [".json", ".jsonl", ".parquet", ".arrow"])
def test_records_are_told_by_their_content(dedupe, name, suffix):
    for number, texts in enumerate([(A, B), (B, C)]):
        save(path := Path(f"in/{number}{suffix}"), records(*texts))
        path.rename(path.with_name(name.format(number)))
    save("train.jsonl", records(C, "Nothing like the others"))
    assert "Records: 4. Clusters: 1. Removed: 1." in dedupe("in -o out").out
    Path("out", name.format(1)).rename(f"second{suffix}")
    assert load(f"second{suffix}") == records(C)
    assert "Compared against: 4. To remove: 1." in dedupe("train.jsonl --against in").out


def test_a_saved_data_set_loads_again(dedupe):
    features = datasets.Features(
        text=datasets.Value("string"), y=datasets.ClassLabel(names=["a", "b"])
    )
    splits = {"test": [A], "train": [B, C, A, B], "valid": [C]}
    saved = datasets.DatasetDict(
        {
            name: datasets.Dataset.from_dict({"text": texts, "y": [1] * len(texts)}, features)
            for name, texts in splits.items()
        }
    )
    saved.save_to_disk("in", num_shards={"test": 1, "train": 2, "valid": 1})
    datasets.load_from_disk("in").map(lambda row: {"y": 0})  # This leaves caches in the folder.
    assert "Warning" not in dedupe("in -o out -q").err
    loaded = datasets.load_from_disk("out")
    assert {name: list(own["text"]) for name, own in loaded.items()} == {
        "test": [A],
        "train": [B, C],
        "valid": [],
    }
    assert loaded["train"].features == features
    dedupe("in --against in/test -o clean")
    assert {name: len(own) for name, own in datasets.load_from_disk("clean").items()} == {
        "train": 3,
        "valid": 1,
    }
    next(Path("in/train").glob("data-*")).unlink()
    assert "lacks its file" in dedupe("in", status=1).err


def write_excel(path):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("xl/sharedStrings.xml", A)


def write_sqlite(path):
    connection = sqlite3.connect(path)
    connection.execute("create table pages (text)")
    connection.close()


@pytest.mark.parametrize("line", ["in", "train.jsonl --against in"])
@pytest.mark.parametrize(
    ("suffix", "write", "cause"),
    [
        (".xlsx", write_excel, "Excel"),
        (".db", write_sqlite, "SQLite"),
        (".pkl", pd.DataFrame(records(A)).to_pickle, "a .pkl file"),
        (".pdf", lambda path: Path(path).write_bytes(b"%PDF-1.7"), "PDF"),
    ],
)
def test_a_folder_in_another_format_is_refused_by_name(dedupe, line, suffix, write, cause):
    save("train.jsonl", records(A))
    Path("in").mkdir()
    Path("in/README.md").write_text(B)
    for name in "ab":
        write(f"in/{name}{suffix}")
    assert cause in dedupe(line, status=1).err


def test_documents_that_are_not_read_as_they_should_be_are_loud(dedupe):
    save("in/table.csv", records(A, A))
    Path("in/scan.pdf").write_bytes(b"%PDF-1.7")
    for name in "abc":
        Path(f"in/{name}.txt").write_text(name + B)
    err = dedupe("in -q").err
    assert f"even {Path('in/table.csv')}" in err
    assert "scan.pdf is a PDF" in err


@pytest.mark.parametrize("name", ["part-0000{}", "part-r-0000{}", "00000{}_0"])
def test_the_shards_of_a_table_with_no_suffix_are_loud(dedupe, name):
    Path("in").mkdir()
    for number, text in enumerate((A, B)):
        Path("in", name.format(number)).write_text(f"text\n{text}\n{C}\n")
    assert "name their files, or their format" in dedupe("in -q").err
    assert "To remove: 1." in dedupe("in --format csv").out


@pytest.mark.parametrize("name", ["test.txt", "test", "test.txt.gz", "folder/test.txt"])
def test_a_file_with_a_question_on_each_line(dedupe, name):
    save("train.jsonl", records(A, C))
    content = f"{A}\n\n{B}\n".encode()
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    line = f"train.jsonl --against {name.partition('/')[0]} -o out.jsonl -q"
    assert "give --format lines" in dedupe(line).err
    assert dedupe(f"{line} --format lines").err == ""
    assert read_lines("out.jsonl") == records(C)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_lines_are_records(dedupe, encoding):
    Path("in.txt").write_bytes(f'"{A}\r\n\r\n{B}é\r\n{A}\r\n\r\n{B}É'.encode(encoding))
    dedupe("in.txt --format lines -o out.txt")
    assert Path("out.txt").read_bytes() == f'"{A}\r\n\r\n{B}é\r\n\r\n'.encode(encoding)


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "content",
    [
        {"version": "v1", "data": records(A, A)},
        {"data": records(A, A)},
        {"text": [A, A]},
        json.loads(pd.DataFrame(records(A, A)).to_json()),
    ],
)
def test_a_file_that_is_one_object_is_loud(dedupe, content, indent):
    Path("in.json").write_text(json.dumps(content, indent=indent))
    err = dedupe("in.json -q", status=int(bool(indent) or "version" in content)).err
    assert ("jq .NAME" if indent else "is read as one record") in err


@pytest.mark.parametrize(
    "copy", ["_temporary/0/part-0", "lang=en/_old/part-0", "_copy", ".trash/a"]
)
def test_what_arrow_skips_is_skipped(dedupe, copy):
    for name in ("lang=en/part-0", copy):
        save(f"ds/{name}.parquet", records(A, B, A))
    Path("ds/_SUCCESS").touch()
    dedupe("ds -o out")
    table = pyarrow.dataset.dataset("out", partitioning="hive").to_table()
    assert table.to_pydict() == {"text": [A, B], "lang": ["en", "en"]}


def test_underscores_mean_nothing_among_documents(dedupe):
    for name in ("_static/a.py", "__init__.py"):
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        Path("in", name).write_text(A)
    assert "Records: 2. Clusters: 1." in dedupe("in").out


@pytest.mark.parametrize("given", ["lake", "lake/table", "lake/table/data"])
@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("_delta_log/0.json", "Delta"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/a", "Hudi"),
    ],
)
def test_a_table_with_a_log_is_refused_by_name(dedupe, given, log, name):
    save("lake/table/data/a.parquet", records(A, A))
    Path("lake/table", log).parent.mkdir()
    Path("lake/table", log).write_text("{}")
    assert f"{name} table" in dedupe(f"{given} -o out", status=1).err
    assert f"{name} table" in dedupe("lake/table/data/a.parquet -q").err


@posix
def test_links_to_folders_are_followed_and_loops_end(dedupe):
    save("train.jsonl", records(A, B, C))
    save("test/real/a.jsonl", records(A))
    save("elsewhere/b.jsonl", records(B))
    links = {"test/more": "../elsewhere", "test/alias": "real", "test/real/up": ".."}
    for name, target in (links | {"elsewhere/back": "../test", "test/top": ".."}).items():
        os.symlink(target, name)
    assert "against: 2." in dedupe("train.jsonl --against test -o out.jsonl --report r.jsonl").out
    assert read_lines("out.jsonl") == records(C)
    files = [line["kept"]["file"] for line in read_lines("r.jsonl")]
    assert files == ["test/real/a.jsonl", "test/more/b.jsonl"]


@pytest.mark.parametrize("name", ["licensees.csv", "readmes.jsonl", "dataset_information.parquet"])
def test_data_are_not_taken_for_a_notice(dedupe, name):
    save("in/firms.csv", records(A))
    save(f"in/{name}", records(B))
    Path("in/LICENSE-MIT").write_text(C)
    dedupe("in -o out")
    assert sorted(os.listdir("out")) == sorted(["firms.csv", name])


@pytest.mark.parametrize("pattern", ["corpus/*.jsonl", "corpus/?.jsonl", "**/[ab].jsonl"])
def test_patterns_are_expanded(dedupe, pattern):
    save("corpus/a.jsonl", records(A))
    save("corpus/b.jsonl", records(A, B))
    save("[x].jsonl", records(B))
    dedupe(f"{pattern} -o out")
    assert [read_lines(f"out/{name}.jsonl") for name in "ab"] == [records(A), records(B)]
    assert "To remove: 1." in dedupe(f"[x].jsonl --against {pattern}").out


@pytest.mark.parametrize(
    "line",
    [
        *(f"a.csv -o out.{suffix}" for suffix in ("xlsx", "zip", "db", "csv.lz4", "html")),
        *(f"a.csv --report out.{suffix}" for suffix in ("csv", "parquet", "xlsx", "tsv.gz")),
        "a.json -o out.jsonl",
        "a.csv a.json -o out.xlsx",
    ],
)
def test_a_name_that_belies_the_content_is_refused(dedupe, line):
    save("a.csv", records(A))
    save("a.json", records(A))
    before = tree()
    assert line.split()[-1] in dedupe(line, status=1).err
    assert tree() == before
