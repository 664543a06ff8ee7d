"""Settings for a process that runs one job, which a library would have no right to change."""

import contextlib
import ctypes
import gc
import os
import sys

#: glibc's M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX.
_MALLOC_OPTIONS = {-1: 2**25, -3: 2**24, -8: 1}


def tune_process() -> None:
    """Start sooner, and keep memory from growing with the number of threads."""
    # Importing makes many objects that last, and the job makes few cycles.
    gc.set_threshold(200_000)
    # By default each thread has heaps of its own, which stay as large as its longest record.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            for option, value in _MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, value)
