"""The one ordered map over threads. joblib's own pool looks for results only every 10 ms."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

#: The weight of the tasks in hand. A heavier task runs alone.
MOST_BYTES = 2**25


def in_order(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    n_threads: int,
    weigh: Callable[[Task], int] = lambda task: 0,
    may_abandon: bool = False,
) -> Generator[Result, None, None]:
    """Give the result of each task. Errors come in order too, so the first bad record is named.

    With ``may_abandon``, Ctrl-C does not wait for the running tasks, which must leave no trace.
    """
    if n_threads == 1 and not may_abandon:
        yield from map(function, tasks)
        return
    pool, source, held = ThreadPoolExecutor(n_threads), iter(tasks), 0
    pending: deque[tuple[Future[Result], int]] = deque()
    most, waits = 4 * n_threads if n_threads > 1 else 0, True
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
            while pending and (held > MOST_BYTES or len(pending) > most):
                held -= pending[0][1]
                yield pending.popleft()[0].result()
    except KeyboardInterrupt:
        waits = not may_abandon
        raise
    finally:
        pool.shutdown(waits, cancel_futures=True)
