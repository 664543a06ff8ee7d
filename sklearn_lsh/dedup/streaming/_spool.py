"""Arrays that are written once to a temporary file, and read back in parts.

A small spool stays in memory. The file of a large one has no name, so nothing is left behind
however the process ends.
"""

import tempfile
import threading
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.rows import _gather_runs, starts_of

_IN_MEMORY = 2**24
#: Rows with fewer bytes than this between them are read at once, within one window of the file.
_GAP, _WINDOW = 2**14, 2**22
#: The keys that are written at a time.
_KEYS = 2**21


class _Spool:
    def __init__(self, dtype: Any) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._dtype, self._lock = np.dtype(dtype), threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def _write(self, values: np.ndarray) -> None:
        try:
            self._file.write(np.ascontiguousarray(values, self._dtype).ravel().data)
            self._file.flush()
        except OSError as error:
            problem = f"{error.strerror} for temporary files; set TMPDIR to a folder with room"
            raise OSError(error.errno, problem, tempfile.gettempdir()) from error

    def _read(self, first: int, out: np.ndarray) -> np.ndarray:
        with self._lock:
            self._file.seek(first * self._dtype.itemsize)
            if self._file.readinto(out.data) != out.nbytes:
                raise OSError("A temporary file is shorter than what was written to it.")
        return out


class RowSpool(_Spool):
    """Rows of any length. All are added before any is taken, which several threads may do."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self._sizes: list[np.ndarray] = []

    def add(self, sizes: np.ndarray, values: np.ndarray) -> None:
        """Append rows of these sizes."""
        self._sizes.append(sizes)
        self._write(values)

    @cached_property
    def starts(self) -> np.ndarray:
        """The offset of each row, and of the end."""
        sizes, self._sizes = self._sizes, []
        return starts_of(np.concatenate([np.empty(0, dtype=np.int64), *sizes]))

    def take(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the offsets and the values of some rows."""
        first, last = self.starts[rows], self.starts[rows + 1]
        starts = starts_of(last - first)
        if (rows[1:] <= rows[:-1]).any():
            distinct, which = np.unique(rows, return_inverse=True)
            own, values = self.take(distinct)
            return starts, _gather_runs(values, own[which], starts, SERIAL)
        values, width = np.empty(starts[-1], self._dtype), self._dtype.itemsize
        gaps = first[1:] - last[:-1]
        is_cut = (gaps * width > _GAP) | (np.diff(first * width // _WINDOW) > 0)
        edges = np.flatnonzero(np.r_[len(rows) > 0, is_cut, True])
        for low, high in pairwise(edges.tolist()):
            start, out = first.item(low), values[starts.item(low) : starts.item(high)]
            if (size := last.item(high - 1) - start) == len(out):
                self._read(start, out)
            else:
                window = self._read(start, np.empty(size, self._dtype))
                own = starts[low : high + 1] - starts[low]
                out[:] = _gather_runs(window, first[low:high] - start, own, SERIAL)
        return starts, values


class KeySpool(_Spool):
    """The 32-bit key of each row in each table, in blocks that lie table by table."""

    def __init__(self, n_tables: int) -> None:
        super().__init__(np.uint32)
        self.n_tables, self._edges = n_tables, [0]
        self._waiting: list[np.ndarray] = []
        self._n_waiting = 0

    def add(self, keys: np.ndarray) -> None:
        """Append keys of shape (n_tables, n_rows)."""
        self._waiting.append(keys)
        self._n_waiting += keys.shape[1]
        if self._n_waiting * self.n_tables >= _KEYS:
            self.flush()

    @property
    def n_rows(self) -> int:
        """The rows that are written."""
        return self._edges[-1]

    def flush(self) -> None:
        """Write the last keys, which must precede any reading."""
        if self._n_waiting:
            self._write(np.hstack(self._waiting))
            self._edges.append(self._edges[-1] + self._n_waiting)
        self._waiting, self._n_waiting = [], 0

    def tables(self) -> Iterator[np.ndarray]:
        """Give the keys of all rows, one table after another."""
        for table in range(self.n_tables):
            keys = np.empty(self._edges[-1], dtype=np.uint32)
            for start, stop in pairwise(self._edges):
                self._read(start * self.n_tables + table * (stop - start), keys[start:stop])
            yield keys

    def copy_rows(self, rows: np.ndarray, target: RowSpool) -> None:
        """Add the keys of each of some sorted rows to another spool, as one row."""
        for start, stop in pairwise(self._edges):
            if len(own := rows[slice(*rows.searchsorted([start, stop]))] - start):
                block = np.empty(self.n_tables * (stop - start), dtype=np.uint32)
                keys = self._read(start * self.n_tables, block).reshape(self.n_tables, -1)
                target.add(np.full(len(own), self.n_tables), keys[:, own].T)
