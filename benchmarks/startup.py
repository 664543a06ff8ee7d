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
_SETS = """
import random
import sklearn_lsh as lsh
random.seed(0)
texts = [" ".join(map(str, random.choices(range(50), k=50))) for _ in range(1000)]
sets = lsh.ShingleVectorizer().transform(texts + [texts[0] + " more"])
"""
JOBS = {
    "duplicates": _SETS + "lsh.Deduplicator(random_state=0).fit(sets).pairs()",
    "neighbours": _SETS + "lsh.LSHNeighbors(random_state=0).fit(sets).kneighbors(sets[0])",
}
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
    for name, script in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            first = process_seconds(script, cache)
            later = min(process_seconds(script, cache) for _ in range(3))
            bare = min(process_seconds("import numba, sklearn.base", cache) for _ in range(3))
        report.value(f"First run, compiling: {name}", first, unit="s", at_most=20)
        report.value(f"Later runs: {name}", later, unit="s", at_most=3)
    report.text(
        "Each time is that of a whole process, which imports the package, shingles 1,000 short "
        "texts, and finds their duplicates or the neighbours of one. The first starts with an "
        f"empty cache. Importing scikit-learn and numba alone takes {bare:.1f} s."
    )
    with tempfile.TemporaryDirectory() as cache:
        imports = min(process_seconds(_IMPORTS, cache) for _ in range(3))
    for metric in ("jaccard", "cosine", "jensenshannon"):
        job = f"LSHNeighbors(metric={metric!r}).fit(X > 7).kneighbors(X[:10] > 7)"
        with tempfile.TemporaryDirectory() as cache:
            seconds = process_seconds(_IMPORTS + job, cache) - imports
        name = f"First search of the digits, beyond the imports: {metric}"
        report.value(name, seconds, unit="s", at_most=3)
    command = "from sklearn_lsh.cli._main import main; main({})"
    with tempfile.TemporaryDirectory() as cache:
        seconds = process_seconds(command.format(["dedupe", str(SAMPLE), "--quiet"]), cache)
        report.value("The README's command, compiling", seconds, unit="s", at_most=6)
    with tempfile.TemporaryDirectory() as cache:
        seconds = process_seconds(command.format(["compile", "--quiet", "--jobs=2"]), cache)
        report.value("``sklearn-lsh compile`` on two cores", seconds, unit="s", at_most=300)
