"""Writing a large file while other threads compress it and bring it to the disk."""

import contextlib
import gzip
import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any, Self

from sklearn_lsh._utils.files import compress_into
from sklearn_lsh.records._source import Write

_MEMBER = 2**21
_MOST_PENDING = 32
_SYNCED_BYTES = 2**26
_LARGE_PIECE = 2**16


@contextlib.contextmanager
def writer(file: IO[bytes], compression: str | None, n_threads: int) -> Iterator[Write]:
    """Give a function that writes to a file, which is on the disk at the end."""
    with contextlib.ExitStack() as stack:
        if compression == "gzip":
            write: Write = stack.enter_context(_ParallelGzip(file, n_threads)).write
        elif compression:
            write = stack.enter_context(compress_into(file, compression)).write
        else:
            write = stack.enter_context(_syncing(file)) if n_threads > 1 else file.write
        yield stack.enter_context(_write_behind(write)) if n_threads > 1 else write
    file.flush()
    os.fsync(file.fileno())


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
def _syncing(file: IO[bytes]) -> Iterator[Write]:
    """Keep the disk busy during the writing, so that little is left to wait for afterwards."""
    syncs: list[Future[None]] = []
    n_waiting = 0

    def write(content: Any) -> None:
        nonlocal n_waiting
        n_waiting += file.write(content)
        if n_waiting >= _SYNCED_BYTES and (not syncs or syncs[-1].done()):
            syncs.append(pool.submit(os.fsync, file.fileno()))
            n_waiting = 0

    with ThreadPoolExecutor(1) as pool:
        yield write
    for sync in syncs:
        sync.result()  # The system reports a failed write only once.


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
