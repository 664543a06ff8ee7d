"""Progress and Ctrl-C inside the comparison of one large group of records."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError

import numpy as np

from sklearn_lsh.dedup._connected_components import Links
from sklearn_lsh.dedup._row_store import Finder, PairSearch, Wanted


class Watch:
    """One bar for the groups on all threads. Leaving it makes their searches give up."""

    def __init__(self, advance: Callable[[int], None]) -> None:
        self._advance, self._lock = advance, threading.Lock()
        self._done, self._is_over = 0, False

    def __enter__(self) -> "Watch":
        return self

    def __exit__(self, *_: object) -> None:
        self._is_over = True

    def add(self, n_rows: int) -> None:
        """Count rows as done, unless the job has ended."""
        with self._lock:
            if self._is_over:
                raise CancelledError
            self._done += n_rows
            self._advance(self._done)


class Watched:
    """A search that reports the rows that it is asked about, up to as many as its group has."""

    def __init__(self, search: PairSearch, watch: Watch, n_rows: int) -> None:
        self._search, self._watch, self.n_left = search, watch, n_rows

    def among(self, rows: np.ndarray) -> Finder:
        """Index some rows."""
        finder = self._search.among(rows)

        def find(queries: np.ndarray, wanted: Wanted) -> Iterator[Links]:
            def heeding(asked: np.ndarray, met: np.ndarray) -> np.ndarray:
                self._watch.add(0)
                return wanted(asked, met)

            yield from finder(queries, heeding)
            self._watch.add(count := min(len(queries), self.n_left))
            self.n_left -= count

        return find
