"""Compiling and starting up"""

import os
import resource
import subprocess
import sys
import tempfile
import time

from benchmarks.harness import CPU_TIME_VARIABLE, Report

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
