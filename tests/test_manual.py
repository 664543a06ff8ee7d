"""The public names, their docstrings, the API reference and the gallery keep in step."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re
from collections import defaultdict
from pathlib import Path

import pytest
from sklearn.base import BaseEstimator

import sklearn_lsh

ROOT = Path(__file__).parent.parent


def public_modules():
    found = pkgutil.iter_modules(sklearn_lsh.__path__, "sklearn_lsh.")
    modules = [sklearn_lsh, *(importlib.import_module(each.name) for each in found)]
    return [module for module in modules if hasattr(module, "__all__")]


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in public_modules()
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
ESTIMATORS = [v for v in PUBLIC.values() if inspect.isclass(v) and issubclass(v, BaseEstimator)]


def documented_parameters(value):
    """Give the names under Parameters in a docstring."""
    section = re.search(
        r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", inspect.getdoc(value), re.M | re.S
    )
    heads = re.findall(r"^(\S.*?)(?: :.*)?$", section[1], re.M) if section else []
    return [name.lstrip("*") for head in heads for name in head.split(", ")]


def parameters(value):
    return [name for name in inspect.signature(value).parameters if name not in ("self", "cls")]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_describes_its_parameters(name):
    value = PUBLIC[name]
    # pytest runs these examples as doctests.
    examples = doctest.DocTestParser().get_examples(value.__doc__)
    assert any(example.want for example in examples)
    assert documented_parameters(value) == parameters(value)


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isclass(PUBLIC[name])])
def test_public_methods_describe_their_parameters(name):
    for label, method in inspect.getmembers(PUBLIC[name], inspect.isroutine):
        if not label.startswith("_") and method.__module__.startswith("sklearn_lsh"):
            assert inspect.getdoc(method), label
            assert documented_parameters(method) == parameters(method), label


def test_the_api_reference_lists_exactly_the_public_names():
    listed = []
    for part in (ROOT / "doc" / "api.rst").read_text("utf-8").split(".. module:: ")[1:]:
        module = importlib.import_module(part.split()[0])
        listed += [getattr(module, name) for name in re.findall(r"^   (\w+)$", part, re.M)]
    assert set(listed) == set(PUBLIC.values())


def test_shared_parameters_have_one_default():
    defaults = defaultdict(set)
    for kind in ESTIMATORS:
        first, *others = inspect.signature(kind).parameters.values()
        assert all(other.kind is other.KEYWORD_ONLY for other in others), kind
        for parameter in (first, *others):
            if parameter.default is not parameter.empty:
                defaults[parameter.name].add(parameter.default)
    # Each estimator has algorithms of its own, and a lost duplicate matters more than a neighbour.
    # The weights of a mixture's parts have nothing to do with those of a vote.
    varied = {name for name in defaults if len(defaults[name]) > 1}
    assert varied == {"algorithm", "recall", "tol", "weights"}


def test_the_gallery_uses_every_estimator():
    scripts = list((ROOT / "examples").glob("plot_*.py"))
    trees = [ast.parse(script.read_text("utf-8")) for script in scripts]
    used = {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}
    assert {kind.__name__ for kind in ESTIMATORS} <= used
