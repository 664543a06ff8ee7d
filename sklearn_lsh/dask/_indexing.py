"""From partitions to shards: one metric and one plan, sized on the whole corpus."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.rows import Rows, stack_rows, starts_of
from sklearn_lsh.dask._partitions import Reader, common_width
from sklearn_lsh.dask._shards import Shards, build_shard
from sklearn_lsh.dask._tasks import Task, fetch, finish, hold, ready, shared, task
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._registry import get_metric
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._planner import build_index


def build_shards(
    estimator: Any, partitions: list[Task], metric: Metric, parameters: SearchParameters, seed: int
) -> tuple[Shards, Metric, Plan, int]:
    """Index all partitions; also give the fitted metric, the plan and the number of columns."""
    runner, reader = Runner.of(estimator), ready(Reader(metric.domain, estimator.vectorizer))
    held = hold((task(Reader.rows, reader, part) for part in partitions), runner.verbose)
    given = shared(metric)
    sizes, widths, learnt = zip(*fetch(task(_describe, r, given) for r in held), strict=True)
    width = common_width([width for size, width in zip(sizes, widths, strict=True) if size])
    metric, offsets = _fit_metric(estimator, metric, learnt), starts_of(np.array(sizes))

    # Every query meets every index, so the plan is made for the largest of them.
    sample = _gather(held, offsets, choose_rows(seed, "sample", offsets[-1], max(sizes)))
    ((metric, plan),) = fetch(
        [task(_plan, sample, *map(shared, (metric, parameters, seed, runner)))]
    )
    settings = [shared(value) for value in (metric, plan, runner.quiet)]
    numbers = np.flatnonzero(sizes).tolist()
    indexes = hold((task(build_shard, held[n], *settings) for n in numbers), runner.verbose)
    finish(indexes)
    shards = Shards(dict(zip(numbers, indexes, strict=True)), offsets, metric)
    return shards, metric, plan, width


def _describe(rows: Rows, metric: Metric) -> tuple[int, int, dict[str, Any]]:
    is_filled = len(rows) and rows.mean_size and rows.to_sparse().mean_size
    return len(rows), rows.n_features, metric.fitted(rows).learnt() if is_filled else {}


def _fit_metric(estimator: Any, metric: Metric, learnt: tuple[dict[str, Any], ...]) -> Metric:
    """Add up what the metric learnt from each partition: all that metrics learn are totals."""
    params = dict(estimator.metric_params or {})
    names = {name for part in learnt for name in part if params.get(name) is None}
    totals = {name: sum(part.get(name, 0) for part in learnt) for name in names}
    return get_metric(estimator.metric, params | totals) if totals else metric


def _gather(held: list[Task], offsets: np.ndarray, chosen: np.ndarray) -> Task:
    """Bring some rows together, given their sorted global numbers."""
    groups = enumerate(np.split(chosen, np.searchsorted(chosen, offsets[1:-1])))
    parts = [held[number][group - offsets[number]] for number, group in groups if len(group)]
    return task(stack_rows, parts)


def _plan(
    sample: Rows, metric: Metric, parameters: SearchParameters, seed: int, runner: Runner
) -> tuple[Metric, Plan]:
    metric = metric.fitted(sample)
    return metric, build_index(metric, sample, parameters, seed, runner.quiet).plan
