"""An ordered map over threads that holds a bounded number of bytes, and the progress of a pass."""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

#: Called with a stage's name, its total and their unit. It gives a function that takes how much
#: of the total is done.
Progress = Callable[[str, int, str], contextlib.AbstractContextManager[Callable[[int], None]]]

#: The weight of the tasks in hand. A heavier task runs alone.
MOST_BYTES = 2**25


@contextlib.contextmanager
def no_progress(label: str, total: int, unit: str) -> Iterator[Callable[[int], None]]:
    """Show nothing."""
    yield lambda done: None


def in_order(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    weigh: Callable[[Task], int],
    n_threads: int,
) -> Generator[Result, None, None]:
    """Give the result of each task. Errors come in order too, so the first bad record is named."""
    if n_threads == 1:
        yield from map(function, tasks)
        return
    pool, source, held = ThreadPoolExecutor(n_threads), iter(tasks), 0
    pending: deque[tuple[Future[Result], int]] = deque()
    try:
        while True:
            try:
                task = next(source)
            except Exception as error:
                while pending:
                    yield pending.popleft()[0].result()
                if isinstance(error, StopIteration):
                    return
                raise
            weight = weigh(task)
            # A few tasks may weigh more together, or long records would leave threads idle.
            while pending and (weight + held * (len(pending) > 2) > MOST_BYTES):
                held -= pending[0][1]
                yield pending.popleft()[0].result()
            pending.append((pool.submit(function, task), weight))
            held += weight
            del task
            while pending and (held > MOST_BYTES or len(pending) > 8 * n_threads):
                held -= pending[0][1]
                yield pending.popleft()[0].result()
    finally:
        pool.shutdown(cancel_futures=True)
