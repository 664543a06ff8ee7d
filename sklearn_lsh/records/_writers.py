"""Writing a large file while other threads compress it and bring it to the disk."""

import contextlib
import gzip
import os
import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any, Self

from sklearn_lsh._utils.files import compress_into
from sklearn_lsh.records._source import Write

_MEMBER = 2**21
_MOST_PENDING = 32
_SYNC_SECONDS = 0.1
_LARGE_PIECE = 2**16


@contextlib.contextmanager
def writer(file: IO[bytes], compression: str | None, n_threads: int) -> Iterator[Write]:
    """Give a function that writes to a file, which is flushed at the end."""
    with contextlib.ExitStack() as stack:
        if compression == "gzip":
            write: Write = stack.enter_context(_ParallelGzip(file, n_threads)).write
        elif compression:
            write = stack.enter_context(compress_into(file, compression)).write
        else:
            write = file.write
        yield stack.enter_context(_write_behind(write)) if n_threads > 1 else write
    file.flush()


@contextlib.contextmanager
def _write_behind(write: Write) -> Iterator[Write]:
    """Write large pieces, which must not change afterwards, while the caller reads on."""
    pending: deque[Future[Any]] = deque()

    def settle(most: int) -> None:
        while len(pending) > most:
            pending.popleft().result()

    def submit(content: Any) -> None:
        if len(content) < _LARGE_PIECE:
            settle(0)
            write(content)
        else:
            pending.append(pool.submit(write, content))
            settle(4)

    with ThreadPoolExecutor(1) as pool:
        yield submit
        settle(0)


@contextlib.contextmanager
def syncing(file: IO[bytes]) -> Iterator[None]:
    """Keep the disk busy with a file, which is on it at the end with little left to wait for."""
    is_done = threading.Event()

    def sync() -> None:
        while not is_done.wait(_SYNC_SECONDS):
            os.fsync(file.fileno())

    with ThreadPoolExecutor(1) as pool:
        syncs = pool.submit(sync)
        try:
            yield
        finally:
            is_done.set()
    syncs.result()  # The system reports a failed write only once.
    os.fsync(file.fileno())


class _ParallelGzip:
    """A gzip file of many members, as bgzip writes. It does not depend on the threads."""

    def __init__(self, file: IO[bytes], n_threads: int) -> None:
        self._file, self._pool = file, ThreadPoolExecutor(n_threads)
        self._most = min(2 * n_threads, _MOST_PENDING)
        self._waiting, self._pending = bytearray(), deque[Future[bytes]]()

    def __enter__(self) -> Self:
        return self

    def write(self, content: Any) -> None:
        """Add bytes."""
        self._waiting += content
        if len(self._waiting) >= _MEMBER:
            self._submit(self._most)

    def _submit(self, most: int) -> None:
        self._pending.append(self._pool.submit(gzip.compress, self._waiting, 6, mtime=0))
        self._waiting = bytearray()
        while len(self._pending) > most:
            self._file.write(self._pending.popleft().result())

    def __exit__(self, kind: type | None, *error: object) -> None:
        try:
            if kind is None:
                self._submit(0)
        finally:
            self._pool.shutdown(cancel_futures=True)
