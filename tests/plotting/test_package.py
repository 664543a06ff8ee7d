import importlib
import subprocess
import sys

import pytest


def test_the_package_does_not_import_matplotlib():
    check = "import sys, sklearn_lsh; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "sklearn_lsh.plotting", raising=False)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        importlib.import_module("sklearn_lsh.plotting")
