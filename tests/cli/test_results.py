"""The command removes what the estimators and plain sets say."""

import gzip
import re
from itertools import compress, pairwise
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_lsh import Deduplicator, ShingleVectorizer
from sklearn_lsh.dedup.streaming import _shingling
from sklearn_lsh.index.tables._draft import table_shape
from tests.cli.files import LONG, SHORTER, chains, read_lines, write

TEXTS = chains()
#: So low that the result depends on the tables.
RECALL = 0.5


def fitted(texts, **parameters):
    K, L = table_shape(0.8, RECALL)
    sets = ShingleVectorizer("multilingual").transform(texts)
    return Deduplicator(**{"K": K, "L": L, "random_state": 0} | parameters).fit(sets)


def shingles(text):
    words = re.findall(r"\w+", text)
    return set(zip(words, words[1:], words[2:], strict=False))


def jaccard(one, other):
    return len(shingles(one) & shingles(other)) / len(shingles(one) | shingles(other))


@pytest.mark.parametrize("edges", [(0, 404), (0, 1, 1, 150, 404)])
@pytest.mark.parametrize("suffix", ["jsonl", "csv", "tsv", "parquet"])
def test_the_rows_of_deduplicator_are_kept_byte_for_byte(dedupe, in_parts, suffix, edges):
    keep = fitted(TEXTS, random_state=5).keep_
    assert (keep != fitted(TEXTS).keep_).any()
    parts = list(enumerate(pairwise(edges)))
    written = [write(f"in/{at}.{suffix}", TEXTS[low:high], low) for at, (low, high) in parts]
    out, _ = dedupe(f"in --output out --seed 5 --recall {RECALL} --jobs {len(parts)}")
    assert "K={}, L={}".format(*table_shape(0.8, RECALL)) in out
    assert f"Removed: {(~keep).sum()}. Kept: {keep.sum()}. Without text, and kept: 4." in out
    for (at, (low, high)), lines in zip(parts, written, strict=True):
        if suffix == "parquet":
            from pyarrow.parquet import read_table

            expected = read_table(f"in/{at}.parquet").filter(keep[low:high])
            assert read_table(f"out/{at}.parquet").equals(expected, check_metadata=True)
        else:
            expected = b"".join(compress(lines, [True, *keep[low:high]]))
            assert Path(f"out/{at}.{suffix}").read_bytes() == expected


def test_a_folder_of_documents_gives_the_same(dedupe, in_parts):
    Path("in/deep").mkdir(parents=True)
    for at, text in enumerate(TEXTS):
        Path(f"in/deep/{at:03}.txt").write_bytes(text.encode("utf-16" if at % 2 else "utf-8"))
    dedupe(f"in --output out --recall {RECALL}")
    kept = sorted(Path("out/deep").iterdir())
    assert_array_equal([int(path.stem) for path in kept], np.flatnonzero(fitted(TEXTS).keep_))
    assert all(path.read_bytes() == Path("in/deep", path.name).read_bytes() for path in kept)


@pytest.mark.parametrize("keep", ["first", "longest"])
@pytest.mark.parametrize("linkage", ["connected", "greedy"])
@pytest.mark.parametrize("recall", [RECALL, 1])
def test_the_report_has_true_matches(dedupe, in_parts, linkage, keep, recall):
    write("a.jsonl", TEXTS)
    dedupe(
        f"a.jsonl --report r.jsonl --id-column ID --linkage {linkage} --keep {keep}",
        f"--recall={recall}",
    )
    order = np.argsort([-len(text) * (keep == "longest") for text in TEXTS], kind="stable")
    exact = {"K": "auto", "L": "auto", "recall": 1} if recall == 1 else {}
    found = fitted([TEXTS[at] for at in order], linkage=linkage, **exact)
    leaders = dict(zip(order, order[found.keep_][found.labels_], strict=True))
    report = read_lines("r.jsonl")
    assert [line["removed"] for line in report] == sorted(order[~found.keep_])
    for line in report:
        similarity = jaccard(TEXTS[line["removed"]], TEXTS[line["matched"]])
        assert 0.8 <= line["similarity"] == pytest.approx(similarity)
        assert line["kept"] == (
            line["matched"] if linkage == "greedy" else leaders[line["removed"]]
        )
    assert any(line["kept"] != line["matched"] for line in report) == (linkage == "connected")


def test_a_small_corpus_is_searched_exactly(dedupe):
    write("a.csv", TEXTS)
    keep = fitted(TEXTS, K="auto", L="auto", recall=1).keep_
    out = dedupe(f"a.csv --recall {RECALL} --report r.jsonl").out
    assert "Search: exact." in out
    rows = [line["removed"]["row"] for line in read_lines("r.jsonl")]
    assert_array_equal(rows, np.flatnonzero(~keep) + 1)


@pytest.mark.parametrize("recall", [RECALL, 1])
def test_against_removes_what_match_finds(dedupe, in_parts, recall):
    write("test.csv", TEXTS[:100])
    write("train.jsonl", TEXTS[100:])
    dedupe(f"train.jsonl --against test.csv -o out.jsonl --report r.jsonl --recall {recall}")
    exact = {"K": "auto", "L": "auto", "recall": 1} if recall == 1 else {}
    queries = ShingleVectorizer().transform(TEXTS[100:])
    rows, similarities = fitted(TEXTS[:100], **exact).match(queries)
    assert_array_equal([line["id"] for line in read_lines("out.jsonl")], np.flatnonzero(rows < 0))
    report = read_lines("r.jsonl")
    assert [line["kept"] for line in report] == [
        {"file": "test.csv", "row": row + 1} for row in rows[rows >= 0]
    ]
    assert [line["similarity"] for line in report] == pytest.approx(similarities[rows >= 0])


def test_contains_finds_passages_inside_texts(dedupe, in_parts):
    passages = ["", "wörd1 wörd2", *(" ".join(text.split()[8:28]) for text in TEXTS[10::9])]
    write("passages.jsonl", passages)
    write("a.jsonl", TEXTS)
    _, err = dedupe("a.jsonl --against passages.jsonl --contains --report r.jsonl --id-column id")
    assert "shorter than one shingle: 1." in err
    sought = [shingles(passage) for passage in passages[2:]]
    shares = np.array([[len(own & s) / len(s) for s in sought] for own in map(shingles, TEXTS)])
    expected = [
        (at, own.argmax() + 2, own.max()) for at, own in enumerate(shares) if own.max() >= 0.8
    ]
    report = [
        (each["removed"], each["matched"], each["similarity"]) for each in read_lines("r.jsonl")
    ]
    assert np.array(report) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("options", ["", "--against b.jsonl", "--against b.jsonl --contains"])
@pytest.mark.parametrize("texts", [[], [None, ""], [f"only {i}" for i in range(30)]])
def test_with_nothing_to_remove_the_output_is_the_input(dedupe, in_parts, texts, options):
    write("a.jsonl", texts)
    write("b.jsonl", [])
    dedupe(f"a.jsonl -o out.jsonl.gz --report r.jsonl --id-column id {options}")
    assert gzip.decompress(Path("out.jsonl.gz").read_bytes()) == Path("a.jsonl").read_bytes()
    assert Path("r.jsonl").read_bytes() == b""


def test_clusters_are_printed_with_a_summary(dedupe):
    write("a.jsonl", [LONG, "Nothing like it", SHORTER, None, LONG.upper()])
    out, err = dedupe("a.jsonl --linkage greedy")
    assert out.splitlines()[:5] == [
        f"keep   a.jsonl:1  {LONG[:80]}",
        "0.975  a.jsonl:3  …café38 café39 café40 [-café41-]",
        f"1.000  a.jsonl:5  {LONG.upper()[:80]}",
        "",
        "Records: 5. Clusters: 1. To remove: 2. To keep: 3. Without text, and kept: 1.",
    ]
    assert out.splitlines()[5].startswith("Largest cluster: 3. Column: 'text'.")
    assert "Reading: 100%" in err
    assert dedupe("a.jsonl --quiet --output b.jsonl") == ("", "")


@pytest.mark.parametrize("threshold", [0.1, 0.3, 0.5, 0.8, 0.95, 1])
def test_the_tables_reach_the_recall(threshold):
    K, L = table_shape(threshold, 0.99)
    assert 1 - (1 - threshold**K) ** L >= 0.99 > 1 - (1 - threshold**K) ** (L - 1)


@pytest.mark.parametrize("size", [1, 3, 8])
@pytest.mark.parametrize("analyzer", ["word", "multilingual", "char"])
def test_a_text_in_pieces_has_the_set_of_the_whole(monkeypatch, analyzer, size):
    monkeypatch.setattr(_shingling, "_PIECE", 30)
    monkeypatch.setattr(_shingling, "_OVERLAP", 1)
    rng = np.random.default_rng(0)
    parts = [*"abcE_1 \n.=。中文é\u0301\u0338\u00ad\u200bßﬁ™", "   ", "-" * 50, "long" * 20]
    texts = ["".join(rng.choice(parts, rng.integers(80))) for _ in range(10)]
    texts += [None, "-" * 200, "one" + " " * 200 + "two", "a " * 100]
    expected = ShingleVectorizer(analyzer, size=size)._transform_batch(texts)
    shingle = _shingling.Shingler(analyzer, size)
    assert (shingle(texts).to_matrix() != expected).nnz == 0
    assert (shingle(pytest.importorskip("pyarrow").array(texts)).to_matrix() != expected).nnz == 0
    bags = _shingling.Shingler(analyzer, size, as_bags=True)(texts)
    for bag, row in zip(np.split(bags.columns, bags.starts[1:-1]), expected, strict=True):
        assert set(bag) == set(row.indices)
