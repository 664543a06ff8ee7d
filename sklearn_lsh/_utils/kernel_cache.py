"""The cache of compiled kernels, each tied to the source of its module and all that it imports.

numba's own looks only at a kernel's file, so it misses a change to an inlined helper, and its
index of signatures takes no lock. Here each signature has one checksummed file, named for all
that it depends on. Whatever does not load is compiled again.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import uuid
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^ *(?:from|import) (sklearn_lsh[\w.]*)", re.MULTILINE)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@functools.cache
def _sources() -> dict[str, bytes]:
    """Give the source of each module of the package, by its dotted name."""
    if not (files := sorted(_PACKAGE.rglob("[!.]*.py"))):
        raise RuntimeError("The package's source is not in files.")
    names = (".".join(file.relative_to(_PACKAGE.parent).with_suffix("").parts) for file in files)
    return {name: file.read_bytes() for name, file in zip(names, files, strict=True)}


@functools.cache
def _imports(module: str) -> set[str]:
    """Name the modules that one imports. An import from a package counts as all of it."""
    found = set()
    for name in map(bytes.decode, _IMPORT.findall(_sources()[module])):
        inside = (other for other in _sources() if other.startswith(f"{name}."))
        found.update([name] if name in _sources() else inside)
    return found


@functools.cache
def _stamp(module: str) -> str:
    """Digest all the source that can end up in a module's kernels."""
    reached = {module} if module in _sources() else set(_sources())
    new = reached
    while new := set().union(*map(_imports, new)) - reached:
        reached = reached | new
    return _digest(b"\0".join(name.encode() + _sources()[name] for name in sorted(reached)))


def _describe(kind: Any) -> Any:
    """Name an argument's type, with the fields of tuples, which any module may have defined."""
    return str(kind), getattr(kind, "fields", None), [*map(_describe, getattr(kind, "types", ()))]


@functools.cache
def _sweep(folder: Path) -> None:
    """Delete what other versions of the package compiled, with numba's cache or with this."""
    current = {*map(_stamp, _sources()), _stamp("__main__")}
    for file in list(folder.rglob("*.nb[ick]")):
        if file.name.partition(".")[0] not in current:
            with contextlib.suppress(OSError):
                file.unlink()


class KernelCache(FunctionCache):
    """Takes the place of a dispatcher's cache, in the folder that numba would choose."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._stamp, self._kernel = _stamp(function.__module__), function.__qualname__
        self._module = function.__module__

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = sys.implementation.cache_tag, numba.__version__, numba.config.BOUNDSCHECK
        key = self._module, *map(_describe, signature), codegen.magic_tuple(), versions
        name = f"{self._stamp}.{self._kernel}.{_digest(repr(key).encode())}.nbk"
        return Path(self.cache_path, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):
            content = self._path(signature, context.codegen()).read_bytes()
            if content[:16].decode() == _digest(content[16:]):
                return self._impl.rebuild(context, pickle.loads(content[16:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._impl.check_cachable(compiled):
            return
        path, content = self._path(signature, compiled.codegen), dumps(self._impl.reduce(compiled))
        partial = path.with_name(f"{self._stamp}.{uuid.uuid4().hex}.nbk")
        with contextlib.suppress(OSError):  # A full or read-only disk only costs time.
            _sweep(_PACKAGE)
            _sweep(path.parent)
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_digest(content).encode() + content)
            os.replace(partial, path)
