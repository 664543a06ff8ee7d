"""The version of stored state, and the lasting names of stored classes.

Files and pickles hold the same state, and both pass through :func:`migrate`. Pickles name
:func:`blank` and :func:`value_named` by this module's path, so they may never move.
"""

import dataclasses
import importlib
import sys
from collections.abc import Callable
from typing import Any, SupportsIndex

import numpy as np
from sklearn.base import BaseEstimator

#: Raise this, and extend ``Estimator._upgrade``, whenever an older release would misread a state.
FORMAT_VERSION = 3

#: Subpackages that need an extra, and so are imported only when a name asks for them.
_EXTRAS = ("dask",)


class NewerReleaseError(ValueError):
    """Stored state that is whole, but that only a later release can read."""


def check_version(version: Any, what: str) -> None:
    """Refuse a version that this release cannot read."""
    if type(version) is not int or version < 1:
        raise ValueError(f"{what} is corrupted: its format version is {version!r}.")
    if version > FORMAT_VERSION:
        raise NewerReleaseError(
            f"{what} has the newer format version {version}, and this release reads versions up "
            f"to {FORMAT_VERSION}. Upgrade sklearn_lsh to load it."
        )


def migrate(cls: Any, state: dict[str, Any]) -> dict[str, Any]:
    """Bring an estimator's stored state up to this release's version."""
    check_version(state.get("version"), f"The stored {cls.__name__}")
    for version in range(state["version"], FORMAT_VERSION):
        state = cls._upgrade(version, state)
    return state


def stored_name(cls: type) -> str | None:
    """Give the name of one of our estimators or value classes, whatever module it is in."""
    package, _, module = cls.__module__.partition(".")
    is_value = dataclasses.is_dataclass(cls) and cls.__dataclass_params__.frozen  # type: ignore[attr-defined]
    if package != "sklearn_lsh" or not (is_value or issubclass(cls, BaseEstimator)):
        return None
    subpackage = module.partition(".")[0]
    return f"{subpackage}.{cls.__qualname__}" if subpackage in _EXTRAS else cls.__qualname__


def stored_classes() -> list[type]:
    """List the classes that have a stored name, but for those of extras not yet imported."""
    package = sys.modules["sklearn_lsh"]
    for name in package.__all__:
        getattr(package, name)  # The package imports each name on first use.
    return [
        value
        for name, module in list(sys.modules.items())
        if name.startswith("sklearn_lsh.") and module is not None
        for value in list(vars(module).values())
        if isinstance(value, type) and value.__module__ == name and stored_name(value)
    ]


_CLASSES: dict[str | None, type] = {}


def class_named(name: str) -> Any:
    """Undo :func:`stored_name`. No name leads to a class from outside this package."""
    if name not in _CLASSES:
        if (subpackage := name.partition(".")[0]) in _EXTRAS:
            importlib.import_module(f"sklearn_lsh.{subpackage}")
        _CLASSES.update({stored_name(cls): cls for cls in stored_classes()})
    if name not in _CLASSES:
        raise NewerReleaseError(f"This release has no class {name!r}; a newer release may have.")
    return _CLASSES[name]


def blank(name: str) -> Any:
    """Make an estimator with no state yet."""
    return object.__new__(class_named(name))


def fields_of(value: Any) -> dict[str, Any]:
    """Give the arguments that make a dataclass's instance again."""
    return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}


def value_named(name: str, fields: dict[str, Any]) -> Any:
    """Make an instance of one of our value classes, which checks its fields as usual."""
    cls: Any = class_named(name)
    require(dataclasses.is_dataclass(cls), f"{name} is no value class")
    return cls(**fields)


class StoredValue:
    """A base for the frozen dataclasses that estimators hold, which pickles them by name."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        name = stored_name(type(self))
        return (value_named, (name, fields_of(self))) if name else super().__reduce_ex__(protocol)


def require(condition: Any, problem: str) -> None:
    """Refuse stored state that breaks a rule."""
    if not condition:
        raise ValueError(f"The stored state is corrupted: {problem}.")


def stored_array(value: Any, name: str, dtypes: Any, *shape: int | None) -> np.ndarray:
    """Give a stored array if it has one of the types and the shape; None is any length."""
    fits = (
        isinstance(value, np.ndarray)
        and value.dtype in (dtypes if isinstance(dtypes, tuple) else (dtypes,))
        and value.ndim == len(shape)
        and all(wanted in (None, given) for wanted, given in zip(shape, value.shape, strict=True))
    )
    require(fits, f"{name} is not an array of the right type and shape")
    return value


class MappedArray(np.ndarray):
    """An array in a mapped file, which has not been read."""

    #: Reads the array, and raises ValueError unless it matches its checksum. Views have none.
    confirm: Callable[[], None] | None = None


def confirm(array: Any) -> None:
    """Compare an array with its checksum, if that was put off."""
    if isinstance(array, MappedArray) and array.confirm:
        array.confirm()
