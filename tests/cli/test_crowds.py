"""Repeated and templated records take work in proportion to their number."""

import json
from concurrent.futures import CancelledError

import numpy as np
import pytest
from sklearn.feature_extraction.text import CountVectorizer

from sklearn_lsh import ShingleVectorizer
from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.validation import as_rows
from sklearn_lsh.cli._main import main
from sklearn_lsh.dedup._linkage import link_rows
from sklearn_lsh.dedup._row_store import RowStore
from sklearn_lsh.dedup.streaming._watching import Watch, Watched
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._index import Index
from sklearn_lsh.metrics import _containment, _sets
from sklearn_lsh.metrics._registry import get_metric
from tests.cli.files import load, save

WORDS = [f"word{n}" for n in range(100)]


@pytest.fixture
def work(monkeypatch):
    """Count the pairs that are measured and the rows that are indexed."""
    counts, measure, build = {"pairs": 0, "rows": 0}, _sets.count_overlaps, Index.build.__func__

    def measuring(queries, rows, pairs):
        counts["pairs"] += len(pairs.rows)
        return measure(queries, rows, pairs)

    def building(cls, metric, rows, *others):
        counts["rows"] += len(rows)
        return build(cls, metric, rows, *others)

    for module in (_sets, _containment):
        monkeypatch.setattr(module, "count_overlaps", measuring)
    monkeypatch.setattr(Index, "build", classmethod(building))
    return counts


def written(path, texts):
    path.write_text("\n".join(json.dumps({"text": text, "kind": "the same"}) for text in texts))
    return str(path)


def forms(n):
    values = np.random.default_rng(0).integers(8, size=(n, 10))
    return [
        " ".join(f"v{i}x{own[i // 10]}" if i % 10 == 4 else w for i, w in enumerate(WORDS))
        for own in values
    ]


@pytest.mark.parametrize("options", [[], ["--contains"], ["--column=text", "--column=kind"]])
@pytest.mark.parametrize("n_distinct", [1, 5000])
def test_both_sides_may_repeat(options, n_distinct, work, tmp_path):
    texts = [" ".join([*WORDS, f"x{n % n_distinct}"]) for n in range(5000)]
    ours, theirs = written(tmp_path / "a.jsonl", texts), written(tmp_path / "b.jsonl", texts[::-1])
    report = tmp_path / "report.jsonl"
    assert main(["dedupe", ours, "--against", theirs, "--report", str(report), *options]) == 0
    found = [json.loads(line) for line in report.read_text().splitlines()]
    assert [each["similarity"] for each in found] == [1] * 5000
    assert 5000 <= work["pairs"] < 40 * 5000


def test_the_best_of_many_passages_is_found_without_listing_them(work, tmp_path):
    texts = [text.rsplit(" ", n % 3)[0] for n, text in enumerate(forms(9000))]
    ours, theirs = texts[:1500] + ["something else"] * 20 + texts[-20:], texts[1500:]
    paths = written(tmp_path / "a.jsonl", ours), written(tmp_path / "b.jsonl", theirs)
    report = tmp_path / "report.jsonl"
    main(["dedupe", paths[0], "--against", paths[1], "--contains", "--report", str(report)])
    assert work["pairs"] < 50 * len(ours)

    found = [json.loads(line) for line in report.read_text().splitlines()]
    sets = CountVectorizer(ngram_range=(3, 3)).fit_transform(ours + theirs).astype(float).toarray()
    shares = sets[: len(ours)] @ sets[len(ours) :].T / sets[len(ours) :].sum(axis=1)
    rows = np.flatnonzero(shares.max(axis=1) >= 0.8)
    assert [each["removed"]["row"] - 1 for each in found] == rows.tolist()
    assert [each["matched"]["row"] - 1 for each in found] == shares.argmax(axis=1)[rows].tolist()
    assert [each["similarity"] for each in found] == pytest.approx(shares.max(axis=1)[rows], 1e-5)


@pytest.mark.parametrize("options", ["", "--recall 1", "--linkage greedy"])
def test_one_text_under_two_labels_is_not_compared_pair_by_pair(options, work, dedupe):
    records = [
        {"q": " ".join([*WORDS, f"x{n}"]), "a": "yes" * (n % 2) or "no"} for n in range(5000)
    ]
    save("in.jsonl", records)
    dedupe(f"in.jsonl --column q --column a -o out.jsonl {options}")
    assert load("out.jsonl") == records[:2]
    assert work["pairs"] < 100 * 5000


def test_a_template_near_the_threshold_is_neither_listed_nor_indexed_over_and_over(work, tmp_path):
    assert main(["dedupe", written(tmp_path / "forms.jsonl", forms(12_000)), "--quiet"]) == 0
    assert 0 < work["pairs"] < 100 * 12_000
    assert work["rows"] < 12 * 12_000


def test_one_large_group_moves_the_bar_and_can_be_stopped():
    metric = get_metric("jaccard")
    rows = as_rows(ShingleVectorizer().transform(forms(2000)), metric.domain)
    store, seen = RowStore.in_memory(metric, Request(radius=0.2), rows, SERIAL), []
    with Watch(seen.append) as watch:
        link_rows("connected", Watched(store, watch, 2000), np.arange(2000), 2000)
    assert len(set(seen)) > 4 and seen == sorted(seen) and seen[-1] == 2000
    with pytest.raises(CancelledError):
        link_rows("connected", Watched(store, watch, 2000), np.arange(2000), 2000)
