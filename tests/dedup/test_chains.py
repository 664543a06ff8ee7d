"""Chains that swallow the data are loud, and large clusters of true copies are not."""

import json
import warnings

import dask.bag as db
import pytest

from sklearn_lsh import Deduplicator, ShingleVectorizer
from sklearn_lsh.cli._main import main
from sklearn_lsh.dask import DaskDeduplicator

WORDS = [f"w{n}" for n in range(1600)]
#: Each is like the next, and only the first 7 are within 0.8³ of the very first.
CHAIN = [" ".join(WORDS[start : start + 100]) for start in range(0, 1500, 5)]
COPIES = [" ".join([*WORDS[:100], f"x{n}"]) for n in range(300)]


def in_python(texts, linkage, _):
    with warnings.catch_warnings(record=True, action="always") as caught:
        Deduplicator(linkage=linkage).fit(ShingleVectorizer().transform(texts))
    return "".join(str(each.message) for each in caught)


def on_dask(texts, linkage, _):
    found = DaskDeduplicator(vectorizer=ShingleVectorizer(), linkage=linkage, random_state=0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found.fit(db.from_sequence(texts, npartitions=3))
    return "".join(str(each.message) for each in caught if each.category is UserWarning)


def by_the_command(texts, linkage, request):
    path = request.getfixturevalue("tmp_path") / "texts.jsonl"
    path.write_text("\n".join(json.dumps({"text": text}) for text in texts))
    capsys = request.getfixturevalue("capsys")
    assert main(["dedupe", str(path), "--linkage", linkage, "--quiet"]) == 0
    return capsys.readouterr().err


@pytest.mark.parametrize("run", [in_python, on_dask, by_the_command])
def test_only_a_chain_is_loud(run, request):
    said = run(CHAIN, "connected", request)
    assert "About 290 of 300 rows" in said and "below 0.51" in said and "greedy" in said
    assert not run(CHAIN, "greedy", request)
    assert not run(COPIES, "connected", request)
