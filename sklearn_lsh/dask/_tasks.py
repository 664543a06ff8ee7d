"""How work is handed to Dask, and how its results come back."""

import pickle
from collections.abc import Iterable, Sequence
from typing import Any

import dask
import dask.array as da
import distributed
from dask.diagnostics.progress import ProgressBar
from dask.highlevelgraph import HighLevelGraph
from dask.sizeof import sizeof

from sklearn_lsh._utils.rows import DenseRows, SparseRows
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._index import Index

#: A ``dask.delayed.Delayed``. Dask adds its operators at run time, unseen by a type checker.
Task = Any


def task(function: Any, *arguments: Any) -> Task:
    """Call a function later, on the results of the arguments that are tasks."""
    return dask.delayed(function, pure=False)(*arguments)


def shared(value: Any) -> Task:
    """Put a value in the graph once, whole. Unlike scattered data, it outlives any worker."""
    return dask.delayed(value, traverse=False, pure=False)


def hold(tasks: Iterable[Task], verbose: bool = False) -> list[Task]:
    """Run tasks, and leave the results where they are made. Dask remakes any that it loses."""
    tasks = list(tasks)
    if not verbose:
        return list(dask.persist(*tasks))
    with ProgressBar():  # Draws for the local schedulers only.
        held = list(dask.persist(*tasks))
    if futures := distributed.futures_of(held):
        distributed.progress(futures, notebook=False)
    return held


def fetch(tasks: Iterable[Task]) -> list[Any]:
    """Run tasks, and bring the results to this process."""
    return list(dask.compute(*tasks))


def finish(held: Iterable[Task]) -> None:
    """Wait for held results that have a length, and raise any error of theirs here."""
    fetch(task(len, result) for result in held)


def ready(value: Any) -> Task:
    """Share a value that is on a worker before anything else starts.

    Dask queues a shared value among the partitions to read. If its turn came last, every
    partition would be read, and kept, before one could be used.
    """
    held = hold([shared(value)])
    fetch([task(id, held[0])])
    return held[0]


def homes_of(held: Sequence[Task]) -> list[dict[str, Any]]:
    """Give, for each held result, the annotations that send a task to the worker that has it."""
    futures = distributed.futures_of(list(held))
    holders = futures[0].client.who_has(futures) if futures else {}
    found = (holders.get(result.key) for result in held)
    # A strict rule would leave tasks waiting for ever for a worker that has died.
    return [{"workers": list(at), "allow_other_workers": True} if at else {} for at in found]


class _Claim:
    """Keeps held results on the workers for as long as any graph has this object in it.

    When an array becomes part of a data frame, Dask keeps only the keys of its futures, and the
    results are dropped with the last future. A copy that is sent to the cluster is empty.
    """

    def __init__(self, futures: Sequence[Any] = ()) -> None:
        self.futures = futures

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Claim, ()


def _claimed(block: Any, claim: _Claim) -> Any:
    return block


def as_array(blocks: Sequence[Task], sizes: Sequence[int], meta: Any, *width: int) -> da.Array:
    """Join blocks of rows into an array. Unlike ``concatenate``, this keeps the empty ones."""
    name = f"stack-{dask.base.tokenize([block.key for block in blocks])}"
    claim = _Claim(distributed.futures_of(list(blocks)))
    layer: Any = {
        (name, i, *[0] * len(width)): (_claimed, block.key, claim) for i, block in enumerate(blocks)
    }
    graph = HighLevelGraph.from_collections(name, layer, dependencies=blocks)
    return da.Array(graph, name, (tuple(sizes), *((n,) for n in width)), meta=meta)


@sizeof.register(SparseRows)
@sizeof.register(DenseRows)
def _array_bytes(value: Any) -> int:
    """Tell Dask the bytes of an object's arrays, by which it spills and places work."""
    buffers: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return len(rest) + sum(memoryview(buffer).nbytes for buffer in buffers)


@sizeof.register(Index)
def _index_bytes(index: Index) -> int:
    return _array_bytes((index, index.main_method(Request(1))))
