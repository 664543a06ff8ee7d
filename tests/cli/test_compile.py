"""Waiting for the compiler: once and ahead, or hardly at all for a small job."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_digits

from sklearn_lsh import LSHNeighbors
from sklearn_lsh._utils import cold_start, kernel_cache
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.cli import _rehearsals
from sklearn_lsh.cli._main import main
from sklearn_lsh.index import _answers
from sklearn_lsh.index._answers import Request, select
from sklearn_lsh.index.exact._brute_force import BruteForce

JOBS = """
from numba.core.event import install_recorder
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn_lsh import LSHNeighbors

X, y = load_digits(return_X_y=True)
with install_recorder("numba:compile") as recorder:
    for rows in (X, X.astype("f4"), sparse.csr_array(X), sparse.csr_array(X, dtype="f4")):
        for algorithm in ("auto", "sketch", "tables"):
            index = LSHNeighbors(metric="cosine", algorithm=algorithm).fit(rows)
            index.kneighbors(rows[:1]), index.radius_neighbors(rows, 0.01, where=y == 3)
print(*{event.data["dispatcher"].py_func.__name__ for _, event in recorder.buffer})
"""


def test_what_was_rehearsed_is_not_compiled_again(monkeypatch, capsys):
    """``.ci/run doc`` does this for all the jobs and all the examples, from an empty cache."""
    cosine = [job for job in _rehearsals.rehearsals() if getattr(job, "args", ()) == ("cosine",)]
    monkeypatch.setattr(_rehearsals, "rehearsals", lambda: cosine)
    assert main(["compile", "--jobs=1"]) == 0
    assert str(kernel_cache.writable_folder()) in capsys.readouterr().out
    done = subprocess.run([sys.executable, "-c", JOBS], capture_output=True, text=True, check=True)
    assert not done.stdout.split()


def test_compile_needs_somewhere_to_write(monkeypatch, capsys):
    monkeypatch.setattr(kernel_cache, "_is_writable", lambda folder: False)
    monkeypatch.setattr(_rehearsals, "rehearsals", lambda: pytest.fail("It began."))
    assert main(["compile"]) == 1
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


@pytest.mark.parametrize("metric", ["jaccard", "cosine", "jensenshannon"])
def test_brute_force_stands_in_for_a_while_with_the_same_answers(metric, monkeypatch):
    X = load_digits().data[:600] > 7
    expected = LSHNeighbors(metric=metric).fit(X).kneighbors(X[:50], where=np.arange(600) > 9)
    calls, search = [], BruteForce.search
    monkeypatch.setattr(BruteForce, "search", lambda *given: calls.append(1) or search(*given))
    monkeypatch.setattr(cold_start, "is_compiled", lambda kernel: False)
    monkeypatch.setattr(cold_start, "_steps_left", 1e8)
    index = LSHNeighbors(metric=metric).fit(X)
    for _ in range(12):
        assert_array_equal(index.kneighbors(X[:50], where=np.arange(600) > 9), expected)
    assert 1 <= len(calls) < 10


@pytest.mark.parametrize("asked", [Request(1), Request(5), Request(0, 0.5), Request(3, 0.25)])
def test_numpy_selects_what_the_kernel_does(asked, monkeypatch):
    rng, sizes = np.random.default_rng(0), [0, 30, 2, 0, 9, 0]
    pairs = Pairs(np.cumsum([0, *sizes]), rng.permutation(41))
    values = rng.choice([0, 0.25, 0.5, 1, np.inf, np.nan], 41)
    (starts, rows), kept = select(pairs, values, asked)
    monkeypatch.setattr(cold_start, "is_compiled", lambda kernel: False)
    monkeypatch.setattr(cold_start, "_steps_left", 1e9)
    monkeypatch.setattr(_answers, "_select", SimpleNamespace(overloads={}))
    found, found_values = select(pairs, values, asked)
    assert cold_start._steps_left < 1e9
    for own, expected in zip((*found, found_values), (starts, rows, kept), strict=True):
        assert_array_equal(own, expected, strict=True)


def test_a_small_first_search_of_sets_compiles_one_kernel(tmp_path):
    script = JOBS.partition("    for rows")[0] + (
        "    LSHNeighbors().fit(X > 7).kneighbors(X[:10] > 7)\n" + JOBS.splitlines()[-1]
    )
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "text": True}
    compiled = subprocess.check_output([sys.executable, "-c", script], **options).split()
    assert set(compiled) == {"_merge_overlaps", "_count_by_blocks"}
