"""Settings for a process that runs one job, which a library would have no right to change."""

import contextlib
import ctypes
import gc
import importlib
import os
import re
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from types import ModuleType
from typing import Any

#: glibc's M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX.
_MALLOC_OPTIONS = {-1: 2**26, -3: 2**25, -8: 1}
#: Under these limits the libraries cannot be loaded, and some then hang or end the process.
_LEAST_BYTES = {"RLIMIT_AS": 430 * 10**6, "RLIMIT_DATA": 185 * 10**6, "cgroup": 110 * 10**6}
_OUT_OF_MEMORY = re.compile("allocate memory|failed to map|cannot map|bad_alloc|start new thread")


def tune_process() -> None:
    """Start sooner, and keep memory from growing with the number of threads."""
    # Importing makes many objects that last, and the job makes few cycles.
    gc.set_threshold(200_000)
    # The job multiplies no matrices, and OpenBLAS reserves memory for each of its threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # By default each thread has heaps of its own, which stay as large as its longest record.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            for option, value in _MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, value)


class _Deferred(ModuleType):
    """Stands for a module, and imports it as soon as anything of it is asked for."""

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]

    def __getattr__(self, name: str) -> Any:
        self.withdraw()
        return getattr(importlib.import_module(self.__name__), name)


def import_sklearn() -> None:
    """Import scikit-learn in half the time, without two libraries that it loads just in case."""
    unused = [name for name in ("pandas", "scipy.stats") if name not in sys.modules]
    deferred = {name: _Deferred(name) for name in unused if find_spec(name)}
    sys.modules.update(deferred)
    try:
        importlib.import_module("sklearn")
    finally:
        for module in deferred.values():
            module.withdraw()


def _limits() -> dict[str, int]:
    """Give the limits that are set: on addresses, on data, and by a container."""
    limits = {}
    with contextlib.suppress(ImportError):
        import resource

        for name in ("RLIMIT_AS", "RLIMIT_DATA"):
            if (limit := resource.getrlimit(getattr(resource, name))[0]) != resource.RLIM_INFINITY:
                limits[name] = limit
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/memory.max") as file:
        limits["cgroup"] = int(file.read())
    return limits


def memory_limit() -> int | None:
    """Give the bytes that the process may use, if that is limited."""
    return min(_limits().values(), default=None)


@contextlib.contextmanager
def shortage() -> Iterator[None]:
    """Turn the many ways in which libraries run out of memory into a MemoryError."""
    limits = _limits()
    if any(limit < _LEAST_BYTES[name] for name, limit in limits.items()):
        raise MemoryError
    try:
        yield
    except (ImportError, OSError, RuntimeError, SystemError) as error:
        if limits and _OUT_OF_MEMORY.search(f"{error} {error.__cause__ or error.__context__}"):
            raise MemoryError from error
        raise
