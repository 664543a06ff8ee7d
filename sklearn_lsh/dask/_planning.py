"""What every task of a deduplication knows, planned on a sample of the partitions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.rows import Rows, stack_rows
from sklearn_lsh.dask._partitions import Reader, common_width, size_of
from sklearn_lsh.dask._tasks import Task, fetch, hold, shared, task
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._planner import plan_corpus

#: One partition in eight is sampled, within these bounds.
_SAMPLED_PARTITIONS = (2, 8)
_ROWS_OF_EACH, _ENOUGH_ROWS = 256, 64
#: A row's id is its partition's number above its position there. Ids sort as the rows do, and
#: need no pass to count the rows first.
POSITION_BITS = 32
POSITION = 2**POSITION_BITS - 1


@dataclass(frozen=True)
class Job:
    """One deduplication. It holds no rows."""

    reader: Reader
    metric: Metric
    request: Request
    plan: Plan
    runner: Runner
    #: Estimates from the sample, which size the shuffles and never change the result.
    n_rows: float
    row_bytes: float


def plan_job(
    partitions: list[Task],
    reader: Reader,
    metric: Metric,
    parameters: SearchParameters,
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
    blank = Job(reader, metric, parameters.request, Plan(), runner, n_rows, 0.0)
    return fetch([task(_plan, shared(blank), samples, shared(parameters), seed)])[0]


def _draw(reader: Reader, partition: Any, seed: int) -> tuple[int, Rows]:
    size = size_of(partition)
    return size, reader.rows(partition, choose_rows(seed, "partition", size, _ROWS_OF_EACH))


def _describe(sample: tuple[int, Rows]) -> tuple[int, int, int]:
    size, rows = sample
    return size, rows.n_features, int(np.count_nonzero(rows.to_sparse().sizes))


def _plan(
    job: Job, samples: list[tuple[int, Rows]], parameters: SearchParameters, seed: int
) -> Job:
    rows = stack_rows([rows for size, rows in samples if size])
    if len(filled := np.flatnonzero(rows.to_sparse().sizes)):
        rows = rows[filled]
    metric = job.metric.fitted(rows)
    plan = plan_corpus(metric, rows, job.n_rows, parameters, seed, job.runner)
    row_bytes = 32 + rows.mean_size * (12 if metric.domain.values else 4)
    return Job(job.reader, metric, job.request, plan, job.runner, job.n_rows, row_bytes)
