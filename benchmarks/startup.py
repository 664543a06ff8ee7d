"""Compiling and starting up"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import CPU_TIME_VARIABLE, Report

SAMPLE = Path(__file__).parent.parent / "examples" / "notices.jsonl"
_IMPORTS = """
from sklearn.datasets import load_digits
from sklearn_lsh import LSHNeighbors
X = load_digits().data
"""


def _clock() -> float:
    if os.environ.get(CPU_TIME_VARIABLE):
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime
    return time.perf_counter()


def process_seconds(script: str, cache: str) -> float:
    start = _clock()
    # An installed package has its bytecode, so a clone may write its own.
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
    return _clock() - start


def run(report: Report) -> None:
    with tempfile.TemporaryDirectory() as cache:
        imports = min(process_seconds(_IMPORTS, cache) for _ in range(3))
    for metric in ("jaccard", "cosine", "jensenshannon"):
        job = f"LSHNeighbors(metric={metric!r}).fit(X > 7).kneighbors(X[:10] > 7)"
        with tempfile.TemporaryDirectory() as cache:
            seconds = process_seconds(_IMPORTS + job, cache) - imports
        name = f"First search of the digits, beyond the imports: {metric}"
        report.value(name, seconds, unit="s", at_most=3)
    report.value("Those imports", imports, unit="s")
    command = (
        f"from sklearn_lsh.cli._main import main; main(['dedupe', {str(SAMPLE)!r}, '--quiet'])"
    )
    with tempfile.TemporaryDirectory() as cache:
        first, later = (process_seconds(command, cache) for _ in range(2))
    report.value("The README's command, compiling", first, unit="s", at_most=6)
    report.value("The same, once compiled", later, unit="s")
    report.text("Each time is that of a whole process. A first one starts with an empty cache.")
