"""Long work in short blocks: threads, a progress bar, and a chance for Ctrl-C between blocks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from joblib import cpu_count, effective_n_jobs

from sklearn_lsh._utils.callbacks import report_blocks
from sklearn_lsh._utils.parameters import check_integer, is_integer
from sklearn_lsh._utils.threads import in_order

Task = TypeVar("Task")
Result = TypeVar("Result")


def even_blocks(n_rows: int, size: float) -> list[slice]:
    """Cut ``range(n_rows)`` into slices of ``size`` rows, or of one if that is less."""
    if 0 < n_rows <= size:
        return [slice(0, n_rows)]
    step = max(1, int(size))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def weighted_blocks(starts: np.ndarray, budget: float, per_row: float = 0.0) -> list[slice]:
    """Cut ragged rows into slices that weigh about ``budget``: their entries plus ``per_row``."""
    n_rows = len(starts) - 1
    if starts[-1] - starts[0] + per_row * n_rows <= budget:
        return [slice(0, n_rows)] if n_rows else []
    passed = starts[:-1] - starts[0] + per_row * np.arange(n_rows, dtype=np.float64)
    numbers = np.floor(passed / budget)  # Ten times as fast as // on floats.
    edges = np.flatnonzero(numbers[1:] != numbers[:-1]) + 1
    return [slice(start, stop) for start, stop in pairwise([0, *edges.tolist(), n_rows])]


def _count_threads(n_jobs: int | None) -> int:
    """Resolve ``n_jobs`` for threads on this machine.

    joblib's own count is for its active backend: 1 in a daemon process, such as a Dask worker,
    and the cores of the whole cluster under the Dask backend.
    """
    if n_jobs is None:  # As in scikit-learn, `joblib.parallel_config` may set the default.
        configured = effective_n_jobs(None)
        return min(configured, cpu_count()) if configured > 1 else 1
    return int(n_jobs) if n_jobs > 0 else max(cpu_count() + 1 + int(n_jobs), 1)


@dataclass(frozen=True)
class Runner:
    """Runs blocks on ``n_jobs`` threads, with a bar if ``verbose``."""

    n_jobs: int | None = None
    verbose: bool = False

    @classmethod
    def of(cls, estimator: Any) -> "Runner":
        """Read and check an estimator's ``n_jobs`` and ``verbose``."""
        return cls.checked(estimator.n_jobs, estimator.verbose)

    @classmethod
    def checked(cls, n_jobs: Any, verbose: Any = False) -> "Runner":
        """Check ``n_jobs`` and ``verbose`` as a user gave them."""
        if n_jobs is not None and not (is_integer(n_jobs) and n_jobs != 0):
            raise ValueError(f"n_jobs must be None or an integer other than 0; got {n_jobs!r}.")
        if not isinstance(verbose, bool | np.bool_):
            check_integer("verbose", verbose, 0)
        return cls(n_jobs, bool(verbose))

    @property
    def quiet(self) -> "Runner":
        """The same threads without a bar."""
        return replace(self, verbose=False)

    def for_size(self, work: float) -> "Runner":
        """Drop to one thread for under 2 ms of work, which starting threads would not repay."""
        return self if work > 2e6 or self.n_jobs == 1 else Runner(1, self.verbose)

    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str = ""
    ) -> list[Result]:
        """Apply ``function`` to each task, and give the results in order."""
        if len(tasks) == 1 and not self.verbose:
            return [function(tasks[0])]
        return list(self.stream(function, tasks, label, len(tasks)))

    def stream(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        label: str = "",
        total: int | None = None,
    ) -> Iterator[Result]:
        """Like :meth:`map`, but take tasks and give results a few at a time."""
        n_threads = 1 if total == 1 else _count_threads(self.n_jobs)
        results: Iterable[Result] = in_order(function, tasks, n_threads)
        if self.verbose and label:
            from tqdm.auto import tqdm  # Slow to import, and rarely needed.

            results = tqdm(results, desc=label, total=total, unit="block")
        return iter(report_blocks(results, label, total))


#: Runs on the calling thread, silently.
SERIAL = Runner(1)
