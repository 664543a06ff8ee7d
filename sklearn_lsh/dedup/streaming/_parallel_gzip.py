"""A gzip file of many members, as bgzip writes, so that threads can share the compression."""

import gzip
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any, Self

_MEMBER = 2**21
_MOST_PENDING = 32


class ParallelGzip:
    """Compresses into an open file. The bytes do not depend on the number of threads."""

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
