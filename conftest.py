"""Settings for the tests and for the examples in docstrings and in the manual."""

import importlib.util
import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("HF_HUB_OFFLINE", "1")

# These build the manual, or are made by building it.
collect_ignore = ["doc/_build", "doc/_ext", "doc/auto_examples", "doc/conf.py", "doc/generated"]
if not importlib.util.find_spec("datasketch"):
    collect_ignore.append("doc/datasketch.rst")
if not importlib.util.find_spec("rdkit"):
    collect_ignore.append("doc/guide/molecules.rst")


def pytest_configure(config):
    """Many tests, scikit-learn's too, give every estimator the same rows of values."""
    config.addinivalue_line("filterwarnings", "ignore:Data was converted to boolean")


def pytest_collection_modifyitems(items):
    """Let no example of ours pass values where sets are meant."""
    strict = pytest.mark.filterwarnings("error::sklearn.exceptions.DataConversionWarning")
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker(strict)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
