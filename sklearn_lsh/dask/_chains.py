"""How many rows only a chain joins to the row that is kept, from a sample of a few hundred."""

import numpy as np

from sklearn_lsh._utils.rows import Rows, stack_rows
from sklearn_lsh.dask._links import Clusters
from sklearn_lsh.dask._planning import POSITION, POSITION_BITS, Job
from sklearn_lsh.dask._tasks import Task, fetch, ready, task
from sklearn_lsh.dedup._chains import count_far, suspects
from sklearn_lsh.dedup._row_store import RowStore


def count_chained(job: Job, partitions: list[Task], clusters: Task, threshold: float) -> float:
    """Estimate that number. Partitions are read again only if some cluster is large."""
    ((dropped, kept, weight),) = fetch([task(_suspects, clusters)])
    if not len(dropped):
        return 0.0
    ids, ends = np.unique(np.append(dropped, kept), return_inverse=True)
    given, numbers = ready(job), ids >> POSITION_BITS
    parts = [
        task(_read, given, partitions[number], ids[numbers == number] & POSITION)
        for number in np.unique(numbers).tolist()
    ]
    return weight * fetch([task(_count, given, parts, ends.reshape(2, -1), threshold)])[0]


def _suspects(clusters: Clusters) -> tuple[np.ndarray, np.ndarray, float]:
    return suspects(*clusters)


def _read(job: Job, partition: object, positions: np.ndarray) -> Rows:
    return job.reader.rows(partition, positions)


def _count(job: Job, parts: list[Rows], ends: np.ndarray, threshold: float) -> int:
    store = RowStore.in_memory(job.metric, job.request, stack_rows(parts), job.runner)
    return count_far(store, ends[0], ends[1], threshold)
