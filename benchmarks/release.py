"""Run a function of the benchmarks on the last release, which comes from git's history."""

import json
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

RELEASE = "fbbcf20f262d80458e24abdb38dd4b4dcd411cf4"
_ROOT = Path(__file__).resolve().parent.parent
_PROGRAM = """
import importlib, json, pathlib, sys
folder, module, name, arguments = sys.argv[1:]
sys.path.insert(0, folder)
import sklearn_lsh
assert pathlib.Path(sklearn_lsh.__file__).is_relative_to(folder), sklearn_lsh.__file__
result = getattr(importlib.import_module(module), name)(*json.loads(arguments))
pathlib.Path(folder, "result.json").write_text(json.dumps(result))
"""


def on_release(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a fresh process. Its arguments and its result must fit in JSON."""
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.zip")
        command = ["git", "archive", "--output", str(archive), RELEASE, "sklearn_lsh"]
        if subprocess.run(command, cwd=_ROOT).returncode:
            raise RuntimeError(f"This needs a clone with its whole history, for {RELEASE[:7]}.")
        with zipfile.ZipFile(archive) as opened:
            opened.extractall(folder)
        call = [folder, function.__module__, function.__name__, json.dumps(arguments)]
        subprocess.run([sys.executable, "-c", _PROGRAM, *call], cwd=_ROOT, check=True)
        return json.loads(Path(folder, "result.json").read_text())
