"""The searches over records of several fields, against plain sets."""

import re
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.sparse.csgraph import connected_components

from sklearn_lsh.dedup.streaming import _fields
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.dedup.streaming._identical import find_identical
from sklearn_lsh.dedup.streaming._near_duplicates import find_near_duplicates
from sklearn_lsh.dedup.streaming._settings import Settings
from sklearn_lsh.records._source import Batch, Records, Source

PROMPT = " ".join(f"rule{number}" for number in range(300))


class Listed(Source):
    """Records that are dictionaries of texts. A batch has only the fields that occur in it."""

    size = 1

    def __init__(self, records):
        self.records = records

    def scan(self):
        return self.fetch(np.arange(len(self.records)), False)

    def fetch(self, rows, with_ids):
        for start in range(0, len(rows), 7):
            own = [self.records[row] for row in rows[start : start + 7]]
            fields = {name: [each.get(name) for each in own] for name in set().union(*own)}
            yield Batch(Records(len(own), fields)._replace, 1, 1)

    def locate(self, row):
        return "", row

    def check_unchanged(self):
        pass


def edited_records(n_records=150):
    rng, records = np.random.default_rng(0), [{}, {"0": "", "1": "--"}, {"0": PROMPT}]
    for _ in range(n_records):
        record = {name: " ".join(f"w{n}" for n in rng.integers(999, size=20)) for name in "12"}
        if rng.random() < 0.7:
            fresh, record = record, dict(records[rng.integers(len(records))])
            name = rng.choice(["1", "2"])
            record[name] = rng.choice(
                [fresh[name], "", record.get(name, "") + fresh[name][:12], record.get("1", "")]
            ).item()
        records.append(record | {"0": PROMPT[: rng.choice([9999, 9999, 2200, 1000])]})
    return records


def jaccard(one, other):
    return len(one & other) / len(one | other)


def similarities(records, combine):
    sets = [
        {name: words for name, text in each.items() if (words := set(re.findall(r"\w+", text)))}
        for each in records
    ]
    if combine == "joined":
        sets = [{"": set().union(*each.values())} if each else {} for each in sets]
    table = np.zeros((len(sets), len(sets)))
    for (i, one), (j, other) in combinations(enumerate(sets), 2):
        if one and one.keys() == other.keys():
            table[i, j] = table[j, i] = min(jaccard(one[name], other[name]) for name in one)
    return table


@pytest.mark.parametrize("recall", [0.99999, 1])
@pytest.mark.parametrize("combine", ["each", "joined"])
def test_fields_match_as_their_sets_do(in_parts, combine, recall):
    records = edited_records()
    table = similarities(records, combine)
    settings = Settings(0.9, recall, size=1, combine=combine)
    found = find_near_duplicates(Corpus([], [Listed(records)], 2), settings)
    labels = connected_components(table >= 0.9)[1]
    firsts = np.unique(labels, return_index=True)[1][labels]
    assert (found.tables is None) == (recall == 1)
    assert_array_equal(found.rows, np.flatnonzero(firsts != np.arange(len(records))))
    assert_array_equal(found.kept, firsts[found.rows])
    assert found.similarity == pytest.approx(table[found.rows, found.matched])
    assert len(found.rows) > 5 and found.n_empty == 2

    found = find_near_duplicates(Corpus([Listed(records[:60])], [Listed(records[60:])]), settings)
    best = table[60:, :60].max(axis=1)
    assert_array_equal(found.rows, np.flatnonzero(best >= 0.9) + 60)
    assert found.similarity == pytest.approx(best[best >= 0.9])


@pytest.mark.parametrize("analyzer", ["word", "dna"])
@pytest.mark.parametrize("recall", [0.99, 1])
def test_a_shared_prompt_makes_no_candidates(in_parts, monkeypatch, recall, analyzer):
    def counting(starts, columns, ones, others, out):
        pairs.append(len(out))
        measure(starts, columns, ones, others, out)

    pairs, measure, rng = [], _fields._least_jaccard, np.random.default_rng(0)
    monkeypatch.setattr(_fields, "_least_jaccard", counting)
    words = ["".join(letters) for letters in rng.choice(list("ACGT"), (500, 30))]
    records = [{"0": " ".join(words[300:]), "1": words[at % 299]} for at in range(300)]
    settings = Settings(recall=recall, analyzer=analyzer, size=15, combine="each")
    assert find_near_duplicates(Corpus([], [Listed(records)]), settings).rows.tolist() == [299]
    assert sum(pairs) == 1


@pytest.mark.parametrize(
    ("options", "rows", "kept"),
    [
        ({"combine": "each"}, [3, 9], [0, 8]),
        ({}, [3, 4, 9], [0, 0, 8]),
        (
            {"combine": "each", "ignore": (re.compile("!"),), "keep": "longest"},
            [0, 3, 9],
            [2, 2, 8],
        ),
    ],
)
def test_identical_records_are_equal_in_every_character(options, rows, kept):
    records = [{"0": "a"}, {"0": "A"}, {"0": "a!"}, {"0": "a", "1": ""}, {"1": "a"}, {}, {"0": " "}]
    records += [{"0": "a ", "1": "b"}, {"0": "a", "1": " b"}, {"0": "a", "1": " b"}, {"0": " "}]
    found = find_identical(Corpus([], [Listed(records)]), Settings(exact=True, **options))
    assert (found.rows.tolist(), found.kept.tolist(), found.n_empty) == (rows, kept, 3)
    found = find_identical(Corpus([Listed(records[:4])], [Listed(records[4:] * 2)]), Settings())
    assert (found.rows.tolist(), found.kept.tolist()) == ([4, 11], [0, 0])
