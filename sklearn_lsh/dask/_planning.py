"""The tables of a deduplication, planned on a sample for the size of the whole corpus."""

import math
from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.rows import Rows, stack_rows
from sklearn_lsh.dask._job import Job
from sklearn_lsh.dask._partitions import Reader, common_width, size_of
from sklearn_lsh.dask._tasks import Task, fetch, hold, shared, task
from sklearn_lsh.hashers._codes import count_equal
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.neighbors._coder import Coder
from sklearn_lsh.neighbors._index import ExactSearch
from sklearn_lsh.neighbors._plan import MAX_TABLE_HASHES, Plan, Wishes
from sklearn_lsh.neighbors.finders._families import family_of
from sklearn_lsh.neighbors.planning._planner import build_index
from sklearn_lsh.neighbors.planning._sample import Sample
from sklearn_lsh.theory._banding import any_of, tries_needed

#: One partition in eight is sampled, within these bounds.
_SAMPLED_PARTITIONS = (2, 8)
_ROWS_OF_EACH, _ENOUGH_ROWS = 256, 64
_PROBE_HASHES, _LONGEST_KEY, _MOST_TABLES = 512, 128, 512
#: The steps that it takes to shuffle a key, and to bring the rows of a candidate together.
_KEY_COST, _CANDIDATE_COST, _ENTRY_COST = 150.0, 1000.0, 100.0
#: If tables would propose more than this share of all pairs, scanning all of them costs less.
_MOST_CANDIDATES = 1 / 256
#: This share of the rows may need more tables, and be compared with each other exactly.
_HARD_ROWS = 0.002


def plan_job(
    partitions: list[Task],
    reader: Reader,
    metric: Metric,
    wishes: Wishes,
    seed: int,
    runner: Runner,
) -> Job:
    """Plan on rows from a few partitions, reading on only while those are nearly empty."""
    stride = math.ceil(len(partitions) / np.clip(len(partitions) // 8, *_SAMPLED_PARTITIONS))
    samples, facts, given = [], [], shared(reader)
    for first in range(stride):
        drawn = hold(task(_draw, given, part, seed) for part in partitions[first::stride])
        samples += drawn
        facts += fetch(task(_describe, sample) for sample in drawn)
        if sum(n_filled for _, _, n_filled in facts) >= _ENOUGH_ROWS:
            break
    reader = reader.of_width(common_width([width for size, width, _ in facts if size]))
    n_rows = len(partitions) * float(np.mean([size for size, _, _ in facts]))
    blank = Job(reader, metric, wishes.request, Plan(), runner, n_rows, 0.0)
    return fetch([task(_plan, shared(blank), samples, shared(wishes), seed)])[0]


def _draw(reader: Reader, partition: Any, seed: int) -> tuple[int, Rows]:
    size = size_of(partition)
    return size, reader.rows(partition, choose_rows(seed, "partition", size, _ROWS_OF_EACH))


def _describe(sample: tuple[int, Rows]) -> tuple[int, int, int]:
    size, rows = sample
    return size, rows.n_features, int(np.count_nonzero(rows.to_sparse().sizes))


def _plan(job: Job, samples: list[tuple[int, Rows]], wishes: Wishes, seed: int) -> Job:
    rows = stack_rows([rows for size, rows in samples if size])
    if len(filled := np.flatnonzero(rows.to_sparse().sizes)):
        rows = rows[filled]
    metric = job.metric.fitted(rows)
    if wishes.algorithm in ("exact", "sketch") or (wishes.K and wishes.L):
        plan = build_index(metric, rows, wishes, seed, job.runner).plan
    else:
        exact = ExactSearch(metric, metric.prepare(rows))
        plan = plan_tables(Sample(exact, wishes.request, seed, job.runner), wishes, job.n_rows)
    row_bytes = 32 + rows.mean_size * (12 if metric.domain.values else 4)
    return Job(job.reader, metric, job.request, plan, job.runner, job.n_rows, row_bytes)


def plan_tables(sample: Sample, wishes: Wishes, n_rows: float) -> Plan:
    """Choose the cheapest tables for ``n_rows`` rows like the sample, or else the exact search.

    The planner for one machine does not serve here. A candidate costs far more once its rows
    must travel, and chances far below what the sample can show matter among a billion rows.
    """
    hasher = family_of(sample.metric).for_tables()
    probe, rows = sample.coder(hasher, _PROBE_HASHES), sample.points.rows
    agreements = probe.least_agreement(rows, sample.metric, sample.request.radius)
    least = np.sort(agreements)[int(_HARD_ROWS * len(rows))]
    K = np.array([wishes.K]) if wishes.K else np.arange(1, _LONGEST_KEY + 1)
    L = tries_needed(least**K, wishes.recall)
    feasible = np.minimum(wishes.L or _MOST_TABLES, MAX_TABLE_HASHES // K) >= L
    if not feasible.any():
        if wishes.algorithm == "auto":
            return Plan()
        advice = "lower K" if wishes.K else "raise L" if wishes.L else "set algorithm='auto'"
        raise ValueError(
            f"recall={wishes.recall} cannot be reached by these tables: rows at the threshold "
            f"are too far apart for their keys to agree. Lower recall, or {advice}."
        )
    K, L = K[feasible], np.maximum(L[feasible], wishes.L or 0).astype(np.int64)
    chances, shares = _strangers(sample, probe, least)
    proposed = any_of(chances ** K[:, None], L[:, None]) @ shares
    per_candidate = _CANDIDATE_COST + _ENTRY_COST * rows.mean_size + sample.pair_cost
    costs = probe.cost(rows, K * L) + _KEY_COST * L + n_rows / 2 * proposed * per_candidate
    too_many = proposed > _MOST_CANDIDATES
    if wishes.algorithm == "auto" and too_many.all():
        return Plan()
    best = np.lexsort((costs, too_many))[0]
    length, n_tables = int(K[best]), int(L[best])
    expected = float(any_of(least**length, n_tables))
    coder = sample.coder(hasher, length * n_tables)
    return Plan("tables", wishes.recall, expected, coder, length, n_tables)


def _strangers(sample: Sample, probe: Coder, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Give chances that a hash agrees, and their shares among the pairs below ``least``.

    Pairs that never agreed in the probe are not taken to be unable to: by Laplace's rule of
    succession each pair counts one agreement more. That makes keys grow with the corpus.
    """
    codes = probe.codes(sample.points.rows)
    counts = np.bincount(count_equal(codes[sample.own_rows], codes).ravel())
    counts = counts[: max(int(least * _PROBE_HASHES), 1)]
    counts[0] += 1  # A sample of nothing but duplicates says nothing of the rest.
    return np.arange(1, len(counts) + 1) / (_PROBE_HASHES + 2), counts / counts.sum()
