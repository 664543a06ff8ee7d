"""The cache of compiled kernels, each tied to the source of its module and all that it imports.

numba's own looks only at a kernel's file, so it misses a change to an inlined helper, and its
index of signatures takes no lock. Here each signature has one checksummed file, named for all
that it depends on. Whatever does not load is compiled again, and a read-only folder is still read.

This is the only module that uses numba's private cache API. If that changes, kernels still run.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

_PACKAGE = Path(__file__).parents[1]
#: Kernels see only a module's globals, so an indented import cannot reach them.
_IMPORT = re.compile(
    rb"^(?:from|import) (sklearn_lsh[\w.]*)( import (?:\([^)]*|.*))?", re.MULTILINE
)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@functools.cache
def _sources() -> dict[str, bytes]:
    """Give the source of each module of the package, by its dotted name."""
    files = sorted(_PACKAGE.rglob("[!.]*.py"))
    names = (".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts) for file in files)
    return {name: file.read_bytes() for name, file in zip(names, files, strict=True)}


@functools.cache
def _imports(module: str) -> set[str]:
    """Name the modules that one imports, by their own name or from their package."""
    found = set()
    for origin, names in _IMPORT.findall(_sources()[module]):
        inside = [b"__init__", *re.findall(rb"\w+", names)]
        found |= {origin.decode(), *(f"{origin.decode()}.{name.decode()}" for name in inside)}
    return found & _sources().keys()


@functools.cache
def _stamp(module: str) -> str:
    """Digest all the source that can end up in a module's kernels."""
    new = reached = {module}
    while new := set().union(*map(_imports, new)) - reached:
        reached = reached | new
    return _digest(b"\0".join(name.encode() + _sources()[name] for name in sorted(reached)))


def _describe(kind: Any) -> Any:
    """Name an argument's type, with the fields of tuples, which any module may have defined."""
    return str(kind), getattr(kind, "fields", None), [*map(_describe, getattr(kind, "types", ()))]


@functools.cache
def _sweep(folder: Path) -> None:
    """Delete what other versions of the package compiled, with numba's cache or with this."""
    current = set(map(_stamp, _sources()))
    for file in list(folder.rglob("*.nb[ick]")):
        if file.name.partition(".")[0] not in current:
            with contextlib.suppress(OSError):
                file.unlink()


@functools.cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _folders() -> Iterator[Path]:
    """Give the folders to read, in numba's order of preference, up to the first writable one."""
    installation = f"sklearn_lsh_{_digest(os.fsencode(_PACKAGE))}"
    folders = [_PACKAGE / "__pycache__", Path(user_cache_dir("numba", False), installation)]
    if numba.config.CACHE_DIR:
        folders.insert(0, Path(numba.config.CACHE_DIR, installation))
    for folder in folders:
        yield folder
        if _is_writable(folder):
            return


def writable_folder() -> Path | None:
    """Give the folder in which new kernels are kept, if there is one."""
    return next(filter(_is_writable, _folders()), None) if _sources() else None


class KernelCache(NullCache):
    """Takes the place of a dispatcher's cache."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._kernel = function.__module__, function.__qualname__

    @functools.cached_property
    def is_filled(self) -> bool:
        """Whether any form of the kernel was stored when this was first asked."""
        with contextlib.suppress(KeyError, OSError):
            pattern = f"{_stamp(self._module)}.{self._kernel}.*.nbk"
            return any(next(folder.glob(pattern), None) for folder in _folders())
        return False

    def _name(self, signature: Any, codegen: Any) -> str:
        """Name a kernel's file. One whose source is not in the package's files has none."""
        versions = sys.implementation.cache_tag, numba.__version__, numba.config.BOUNDSCHECK
        key = self._module, *map(_describe, signature), codegen.magic_tuple(), versions
        return f"{_stamp(self._module)}.{self._kernel}.{_digest(repr(key).encode())}.nbk"

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in _folders():
            with contextlib.suppress(Exception):
                content = (folder / self._name(signature, context.codegen())).read_bytes()
                if content[:16].decode() == _digest(content[16:]):
                    # Machine code needs the runtime, but not the compiler's 0.4 s of imports.
                    rtsys.initialize(context)
                    return CompileResult._rebuild(context, *pickle.loads(content[16:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # A full disk, or another numba, only costs time.
            name, folder = self._name(signature, compiled.codegen), writable_folder()
            if folder is None or compiled.library.has_dynamic_globals:
                return
            content = dumps(compiled._reduce())
            _sweep(_PACKAGE)
            _sweep(folder)
            folder.mkdir(parents=True, exist_ok=True)
            partial = folder / f"{_stamp(self._module)}.{uuid.uuid4().hex}.nbk"
            partial.write_bytes(_digest(content).encode() + content)
            os.replace(partial, folder / name)
