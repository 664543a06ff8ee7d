"""Estimators and their values as JSON, with the arrays set aside.

A JSON object has one key, which names the type. Decoding builds only the types listed here and
this package's own classes.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import Bunch

from sklearn_lsh._utils.estimator import Estimator
from sklearn_lsh._utils.parameters import check_integer
from sklearn_lsh._utils.state import class_named, fields_of, stored_name, value_named
from sklearn_lsh.persistence._container import little_endian
from sklearn_lsh.persistence._records import RECORDS, tag_of

MAX_DEPTH = 100
#: Where scikit-learn documents that `set_output` keeps its choice.
_OUTPUT = "_sklearn_output_config"
#: How the names of the settings that scikit-learn attaches to an estimator begin.
_SETTINGS = ("_skl", "_metadata_request")
_BIT_GENERATORS = {
    name: getattr(np.random, name) for name in ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
}
_SEQUENCES = {"tuple": tuple, "set": set, "frozenset": frozenset}


class NotStorableError(ValueError, TypeError):
    """A value that only a pickle can hold."""

    def __init__(self, value: Any, where: str) -> None:
        what = getattr(value, "__qualname__", None) or f"a {type(value).__qualname__}"
        super().__init__(
            f"Cannot save {where}, which is {what}: a file holds no code, and so only "
            "sklearn_lsh's own estimators, Pipelines of them and plain values. Use joblib.dump "
            "and joblib.load instead."
        )


class Encoder:
    """Turns values into JSON, and gathers their ``arrays``."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []

    def encode(self, value: Any, where: str, depth: int = 0) -> Any:
        """Encode a value; ``where`` names it in an error."""
        kind = type(value)
        if value is None or kind in (bool, int, str):
            return value
        if kind is float:
            return value if math.isfinite(value) else {"float": repr(value)}
        if depth > MAX_DEPTH:
            raise ValueError(f"Cannot save {where}: values may nest at most {MAX_DEPTH} deep.")

        def inner(part: Any, name: Any = None) -> Any:
            return self.encode(part, f"{where}.{name}" if name else where, depth + 1)

        def named(parts: dict[str, Any]) -> dict[str, Any]:
            return {name: inner(part, name) for name, part in parts.items()}

        if kind is list:
            return [inner(item) for item in value]
        if kind in _SEQUENCES.values():
            return {kind.__name__: [inner(item) for item in value]}
        if kind in (dict, Bunch):
            items = [
                [inner(key), inner(item, isinstance(key, str) and key)]
                for key, item in value.items()
            ]
            return {kind.__name__.lower(): items}
        if kind is bytes:
            return {"bytes": value.hex()}
        if tag := tag_of(kind):
            return {tag: [inner(part) for part in RECORDS[tag].parts(value)]}
        if isinstance(value, np.ndarray | np.generic):
            return self._encode_numpy(value, where, inner)
        if kind in (np.random.RandomState, np.random.Generator):
            is_old = kind is np.random.RandomState
            state = value.get_state(legacy=False) if is_old else value.bit_generator.state
            if state["bit_generator"] in _BIT_GENERATORS:
                return {"random_state" if is_old else "generator": inner(state)}
        if kind is Pipeline:
            return {"pipeline": named(value.get_params(deep=False))}
        if (name := stored_name(kind)) and isinstance(value, Estimator):
            state = value.__getstate__()
            for attribute, other in state.pop("other").items():
                # Such as rows on a cluster, without which the estimator would only look fitted.
                if attribute.startswith("_") and not attribute.startswith(_SETTINGS):
                    raise NotStorableError(other, f"{where}.{attribute}")
            parts = {part: named(state[part]) for part in ("parameters", "fitted")}
            output = getattr(value, _OUTPUT, {}).get("transform")
            return {"estimator": {"class": name, **state, **parts, "output": output}}
        if name and dataclasses.is_dataclass(value):
            return {"value": {"class": name, "fields": named(fields_of(value))}}
        raise NotStorableError(value, where)

    def _encode_numpy(self, value: Any, where: str, inner: Callable[[Any], Any]) -> Any:
        if isinstance(value, np.str_):
            return str(value)
        if value.dtype == object:
            return {"objects": {"shape": value.shape, "items": [inner(v) for v in value.flat]}}
        if little_endian(value.dtype) is None or isinstance(value, np.ma.MaskedArray):
            raise NotStorableError(value, where)
        if isinstance(value, np.generic) and value.dtype.kind in "biuf":
            return {"number": [value.dtype.name, inner(value.item())]}
        self.arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(self.arrays) - 1}


def decode(
    stored: Any, take: Callable[[int, bool], np.ndarray], may_wait: bool = False, depth: int = 0
) -> Any:
    """Undo :meth:`Encoder.encode`; ``take(number, may_wait)`` gives an array."""
    if not isinstance(stored, list | dict):
        return stored
    if depth > MAX_DEPTH + 1:
        raise ValueError(f"its values nest more than {MAX_DEPTH} deep")

    def inner(part: Any, name: Any = None) -> Any:
        # Only the segments of an index check their arrays by themselves, on first use.
        return decode(part, take, may_wait or name == "segments", depth + 1)

    def named(parts: dict[str, Any]) -> dict[str, Any]:
        return {name: decode(part, take, False, depth + 1) for name, part in parts.items()}

    if isinstance(stored, list):
        return [inner(item) for item in stored]
    ((tag, content),) = stored.items()
    match tag:
        case "float":
            return float(content)
        case "tuple" | "set" | "frozenset":
            return _SEQUENCES[tag](map(inner, content))
        case "dict" | "bunch":
            items = {inner(key): inner(item, key) for key, item in content}
            return items if tag == "dict" else Bunch(**items)
        case "bytes":
            return bytes.fromhex(content)
        case _ if tag in RECORDS:
            return RECORDS[tag].make([inner(part) for part in content])
        case "array":
            return take(content, may_wait)
        case "scalar":
            return take(content, False)[()]
        case "number" if np.dtype(str(content[0])).kind in "biuf":
            return np.dtype(content[0]).type(inner(content[1]))
        case "objects":
            objects = np.fromiter(map(inner, content["items"]), dtype=object)
            return objects.reshape(content["shape"])
        case "random_state" | "generator":
            return _random_source(inner(content), is_old=tag == "random_state")
        case "pipeline":
            return _pipeline(named(content))
        case "estimator":
            parts = {part: named(content[part]) for part in ("parameters", "fitted")}
            return _estimator(content["class"], content["version"], parts, content["output"])
        case "value":
            return value_named(content["class"], named(content["fields"]))
    raise ValueError(f"it holds a value of the unknown type {tag!r}")


def _random_source(state: dict[str, Any], is_old: bool) -> Any:
    # NumPy trusts these positions in its buffers.
    check_integer("pos", state["state"].get("pos", 0), 0, 624)
    check_integer("buffer_pos", state.get("buffer_pos", 0), 0, 4)
    bits = _BIT_GENERATORS[state["bit_generator"]](0)
    if not is_old:
        bits.state = state
        return np.random.Generator(bits)
    source = np.random.RandomState(bits)
    source.set_state(state)
    return source


def _pipeline(parameters: dict[str, Any]) -> Pipeline:
    # A parameter that is not set need not exist in this version of scikit-learn.
    return Pipeline(**{name: value for name, value in parameters.items() if value is not None})


def _estimator(name: str, version: Any, parts: dict[str, Any], output: Any) -> Estimator:
    cls = class_named(name)
    if not issubclass(cls, Estimator):
        raise ValueError(f"{name} is no estimator")
    estimator = object.__new__(cls)
    estimator.__setstate__({"version": version, **parts})
    if parts["fitted"]:
        estimator._check_loaded()
    return estimator if output is None else estimator.set_output(transform=output)
