"""CSV as other programs write it."""

from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pytest

from tests.cli.files import LONG, A, B, C


def run(dedupe, content, line="", name="in.csv", encoding="utf-8"):
    """Give the output and the warnings."""
    Path(name).write_bytes(content.encode(encoding))
    err = dedupe(f"{name} -o out -q {line}").err
    return Path("out").read_bytes().decode(encoding), err


@pytest.mark.parametrize(
    ("rows", "column"),
    [
        ([f'3,"{A}"', f"1,{B}"], "2"),
        ([f"{B}\t0", f"{C}\t1"], "1"),
        ([B, C], "1"),
        (["Smith;2020-01-02", "Jones;2020-01-03"], "1"),
        (["Smith", "Jones"], "1"),
    ],
)
def test_a_missing_header_is_loud(dedupe, rows, column):
    content = "\n".join([*rows, rows[0], ""])
    assert "give --no-header" in run(dedupe, content)[1]
    for line in ("--no-header", f"--no-header --column {column}"):
        out, err = run(dedupe, content, line)
        assert out == "\n".join([*rows, ""])
        assert "header" not in err


def test_real_headers_are_quiet(dedupe):
    for header in ("id,body", ",0", "2020,text", "n,Customer name"):
        assert run(dedupe, f"{header}\n1,{B}\n2,{C}\n")[1] == ""


def test_the_other_files_may_have_a_header(dedupe):
    Path("test.csv").write_text(f"question\n{B}\n")
    line = "--no-header --against test.csv --against-column question"
    assert run(dedupe, f"1,{B}\n2,{C}\n", line)[0] == f"2,{C}\n"


@pytest.mark.parametrize(
    "body", ["def {}():\n\treturn None", "{}:\n\tmake all\n\tmake all", "x,y,{}\n1\t2\n1\t2\n3\t4"]
)
@pytest.mark.parametrize("library", ["pandas", "polars", "duckdb"])
def test_no_line_is_cut_from_a_quoted_field(dedupe, library, body):
    frame = pd.DataFrame({"id": [1, 2, 3], "text": [body.format(name) for name in "fgh"]})
    if library == "pandas":
        frame.to_csv("in.tsv", sep="\t", index=False)
    elif library == "polars":
        pl.from_pandas(frame).write_csv("in.tsv", separator="\t")
    else:
        duckdb.from_df(frame.astype(object)).write_csv("in.tsv", sep="\t", header=True)
    assert "as 3 rows with --quoting double" in dedupe("in.tsv -o out.tsv -q").err
    assert Path("out.tsv").read_bytes() == Path("in.tsv").read_bytes()
    assert dedupe("in.tsv -q --quoting double").err == ""


def test_quotes_can_be_declared_part_of_the_text(dedupe):
    content = f'id\ttext\n1\t"{A}\n2\t{A}"\n'
    assert run(dedupe, content, "--quoting none", "in.tsv") == (f'id\ttext\n1\t"{A}\n', "")


@pytest.mark.parametrize("n_before", [0, 3000])
@pytest.mark.parametrize("escaped", [r'"A 27\" screen, boxed"', '"one\\",\n2,\\"two"', r"a\, b"])
def test_backslashes_are_found_anywhere_in_the_file(dedupe, n_before, escaped):
    start = "id,text\n" + "".join(
        f"{n},{n} is a number that is unlike {n}.{'-' * 20}\n" for n in range(n_before)
    )
    out, err = run(dedupe, f"{start}1,{escaped}\n2,{B}\n3,{escaped}\n")
    assert (out, err) == (f"{start}1,{escaped}\n2,{B}\n", "")


@pytest.mark.parametrize(
    ("encoding", "text", "given"),
    [
        ("cp932", "ポイントの表示がおかしい", False),
        ("cp932", "ポイントの表示がおかしい", True),
        ("gbk", "價格億萬元", True),
        ("big5", "四會功能許可", True),
    ],
)
def test_a_bar_inside_a_character_is_no_separator(dedupe, encoding, text, given):
    assert b"|" in text.encode(encoding)
    start = f"id|text|n\n1|{text}|5\n"
    line = f"--encoding {encoding}" * given
    out, err = run(dedupe, f"{start}2|{text}|6\n", line, encoding=encoding)
    assert out == start
    assert ("Shift JIS" in err) != given


@pytest.mark.parametrize("line", ["", "--exact"])
@pytest.mark.parametrize("missing", ["NA", r"\N", "NULL", "nan", "#N/A", "NaT", "#REF!"])
def test_a_missing_value_is_no_text(dedupe, missing, line):
    content = f"id,text\n1,{missing}\n2,{missing}\n3,{missing}\n" + "".join(
        f"4,{text}\n" for text in (B, C, LONG)
    )
    assert run(dedupe, content, line) == (content, "")
    quoted = f'id,text\n1,"{missing}"\n'
    assert run(dedupe, f'{quoted}2,"{missing}"\n', line)[0] == quoted
