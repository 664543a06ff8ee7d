"""``--mark`` adds four columns, and changes nothing else."""

import csv
from pathlib import Path

import pandas as pd
import pytest

from sklearn_lsh.cli._preview import difference
from tests.cli.files import LONG, SHORTER, A, B, C, chains, load, read_lines, save

ALL = [".jsonl", ".json", ".parquet", ".arrow", "", ".csv", ".tsv"]
NAMES = ["lsh_cluster", "lsh_keep", "lsh_match", "lsh_similarity"]


def marks(name):
    return [tuple(record[key] for key in NAMES) for record in load(name)]


@pytest.mark.parametrize("suffix", ALL)
def test_marks_say_what_the_report_says(dedupe, in_parts, suffix):
    texts = [text for text in chains() if text]
    save(f"in{suffix}", [{"id": -n, "text": text} for n, text in enumerate(texts)])
    dedupe(f"in{suffix} --mark -o out{suffix} --report r.jsonl --id-column id --keep longest")
    report = {line["removed"]: line for line in read_lines("r.jsonl")}
    if suffix.endswith("sv"):  # There the ids are text.
        names = "removed", "kept", "matched"
        report = {int(k): line | {n: int(line[n]) for n in names} for k, line in report.items()}
    assert len(report) > 100
    clusters = {}
    for before, after in zip(load(f"in{suffix}"), load(f"out{suffix}"), strict=True):
        line = report.get(before["id"], {"kept": before["id"], "matched": None, "similarity": None})
        cluster = clusters.setdefault(line["kept"], len(clusters))
        added = cluster, before["id"] not in report, line["matched"], line["similarity"]
        assert after == before | dict(zip(NAMES, added, strict=True))
    assert "which --mark adds" in dedupe(f"out{suffix} --mark -o again{suffix}", status=1).err


@pytest.mark.parametrize("suffix", ALL)
def test_two_tables_are_joined(dedupe, suffix):
    save(f"in{suffix}", [{"text": text} for text in (C, SHORTER, A, LONG)])
    save("other.csv", [{"key": "p1", "text": A}, {"key": "p2", "text": LONG}])
    dedupe(f"in{suffix} --against other.csv --mark -o out{suffix}")
    is_json = "json" in suffix
    one, two = ({"file": "other.csv", "row": n} if is_json else f"other.csv:{n}" for n in (1, 2))
    assert marks(f"out{suffix}") == [
        (0, True, None, None),
        (1, False, two, pytest.approx(39 / 40)),
        (2, False, one, 1),
        (1, False, two, 1),
    ]


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", '=A("b,c")'])
def test_an_added_value_is_never_a_formula(dedupe, name):
    save("in.csv", [{"id": name, "text": A}, {"id": "x", "text": A}])
    dedupe("in.csv --mark -o out.csv --id-column id --exact")
    with open("out.csv", newline="") as file:
        first, second = csv.DictReader(file)
    assert (first["id"], second["lsh_match"]) == (name, f"'{name}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("content", "line", "expected"),
    [
        (
            f"Export\r\nid;text;n\r\né;{B}\r\n\r\n2;{B};5;;",
            "--id-column id",
            f"Export\r\nid;text;n;{';'.join(NAMES)}\r\né;{B};;0;true;;\r\n\r\n2;{B};5;0;false;é;1.0",
        ),
        (
            "name\nSmith, Jo\nOther\nThird\n",
            "",
            f'name,{",".join(NAMES)}\n"Smith, Jo",0,true,,\nOther,1,true,,\nThird,2,true,,\n',
        ),
        (f"1,{B}\n", "--no-header", f"1,{B},0,true,,\n"),
        (f"{A}\n{A}", "--format lines", f"{A}\t0\ttrue\t\t\n{A}\t0\tfalse\tin.csv:1\t1.0"),
    ],
    ids=["ragged", "one column", "no header", "lines"],
)
def test_marks_stand_in_their_own_columns(dedupe, content, line, expected, encoding):
    Path("in.csv").write_bytes(content.encode(encoding))
    dedupe(f"in.csv --mark -o out {line}")
    assert Path("out").read_bytes() == expected.encode(encoding)


def test_pandas_keeps_its_index(dedupe):
    frame = pd.DataFrame({"text": [A, A]}, index=pd.RangeIndex(5, 7, name="key"))
    frame.to_parquet("in.parquet")
    dedupe("in.parquet --mark -o out.parquet --id-column key")
    assert pd.read_parquet("out.parquet")["lsh_match"].dropna().to_dict() == {6: 5}


@pytest.mark.parametrize(
    ("old", "new", "shown"),
    [
        (
            f"{LONG} rose 5 pct. {A}",
            f"{LONG} rose 6 pct. {A}",
            "…café40 café41 rose [-5-]{+6+} pct. The harbour",
        ),
        (f"Update: {LONG}", LONG, "[-Update:-] café0 café1"),
        (LONG, f"{LONG} (ends)", "…café39 café40 café41 {+(ends)+}"),
        ("今天天气很好", "今天天气不好", "今天天气[-很-]{+不+}好"),
    ],
    ids=["changed", "dropped", "added", "no spaces"],
)
def test_the_preview_shows_where_two_records_differ(old, new, shown):
    found = difference(old, new)
    assert found.lstrip("…").partition(shown.lstrip("…"))[1], found
    assert len(found) < 100
