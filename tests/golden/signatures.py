"""Record the public signatures at a release: ``python -m tests.golden.signatures``.

An entry stands for programs that users have written, so it may only gain parameters and
defaults.
"""

import importlib
import inspect
import json
from pathlib import Path

PATH = Path(__file__).with_name("signatures.json")
_MODULES = ("", ".dask", ".metrics", ".plotting", ".theory")


def describe(function):
    """Give each parameter as its name, its kind and its default."""
    parameters = inspect.signature(function).parameters.values()
    return [
        f"{p.name} {p.kind.name} {'' if p.default is p.empty else repr(p.default)}"
        for p in parameters
    ]


def as_released(parameters, released):
    """Leave out a default that a required parameter has gained, which breaks no call."""
    required = [" ".join([*parameter.split(" ")[:2], ""]) for parameter in parameters]
    return [r if r in released else p for p, r in zip(parameters, required, strict=True)]


def public_signatures():
    found = {}
    for module in (importlib.import_module(f"sklearn_lsh{name}") for name in _MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if callable(value):
                found[path] = describe(value)
            for label, member in inspect.getmembers(value) if inspect.isclass(value) else ():
                own = getattr(member, "fget", member)
                if label[0] != "_" and getattr(own, "__module__", "").startswith("sklearn_lsh"):
                    found[f"{path}.{label}"] = describe(member) if callable(member) else []
    return found


if __name__ == "__main__":
    released = json.loads(PATH.read_text()) if PATH.exists() else {}
    now = public_signatures()
    for name, parameters in released.items():
        assert set(parameters) <= set(as_released(now[name], parameters)), name
    lines = (f"{json.dumps(name)}: {json.dumps(now[name])}" for name in sorted(now))
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")
