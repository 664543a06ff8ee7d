"""The package imports its names on first use."""

import pickle
import subprocess
import sys

import pytest

import sklearn_lsh


def test_every_public_name_resolves_and_no_other():
    for name in sklearn_lsh.__all__:
        assert getattr(sklearn_lsh, name).__name__.rpartition(".")[2] == name
    assert set(sklearn_lsh.__all__) <= set(dir(sklearn_lsh))
    with pytest.raises(AttributeError, match="no attribute 'Deduplicater'"):
        sklearn_lsh.Deduplicater  # noqa: B018


def test_a_fresh_process_finds_the_class_of_a_pickle():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    stored = pickle.dumps(sklearn_lsh.CategoryCompressor(7))
    done = subprocess.run([sys.executable, "-c", script], input=stored, capture_output=True)
    assert done.stdout.startswith(b"CategoryCompressor("), done.stderr
