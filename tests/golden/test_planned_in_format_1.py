"""Indexes that format 1 planned on repeated rows, where their fixed budgets fell far short."""

import zipfile

import numpy as np
import pytest

from sklearn_lsh import load
from sklearn_lsh.metrics import pairwise_distances
from tests.golden.make import FOLDER

ARCHIVE = FOLDER / "planned-in-format-1.zip"


def rows_and_queries(metric):
    random = np.random.RandomState(0)
    X = random.normal(size=(1000, 6)) @ random.normal(size=(6, 64 if metric == "jaccard" else 8))
    X = X > 1 if metric == "jaccard" else np.round(np.exp(X / 3) * 20).astype(np.float32)
    return np.repeat(X[:700], 3, axis=0), X[700:]


@pytest.mark.parametrize("name", zipfile.ZipFile(ARCHIVE).namelist())
def test_a_stored_plan_keeps_the_recall(name, tmp_path):
    with zipfile.ZipFile(ARCHIVE) as archive:
        index = load(archive.extract(name, tmp_path))
    rows, queries = rows_and_queries(index.metric)
    params = {"total": rows.sum(dtype=float)} if index.metric == "mil" else {}
    true = pairwise_distances(queries, rows, index.metric, **params).min(axis=1)
    assert (index.kneighbors(queries)[0][:, 0] <= true * (1 + 1e-9)).mean() >= 0.93
    assert (index.algorithm_, index.expected_recall_) == (index.algorithm, 0.95)
