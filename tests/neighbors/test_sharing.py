"""One index in many threads, across a fork, and where nothing can be written."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal

from sklearn_lsh import LSHNeighbors
from sklearn_lsh.neighbors._segments import Segment
from tests.families import families

X = families(2800, n_families=200)


def unbuilt(**settings):
    """Give an index whose later segments wait for the first query."""
    index = LSHNeighbors(random_state=0, **settings).fit(X[:1500])
    return index.partial_fit(X[1500:2700]).partial_fit(X[2700:]).remove([1, 1600])


@pytest.mark.parametrize("algorithm", ["exact", "tables", "sketch"])
def test_eight_threads_get_the_answers_of_one(algorithm):
    alone, shared = unbuilt(algorithm=algorithm), unbuilt(algorithm=algorithm)
    start = threading.Barrier(8)

    def ask(index, thread):
        queries = X[thread::40]
        return index.kneighbors(queries)[1], index.radius_neighbors_graph(queries, 0.4).indices

    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda t: (start.wait(), ask(shared, t))[1], range(8)))
    for thread, answers in enumerate(found):
        for ours, expected in zip(answers, ask(alone, thread), strict=True):
            assert_array_equal(ours, expected)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_a_fork_works_while_another_thread_builds(monkeypatch):
    expected, index = unbuilt(K=2, L=8).kneighbors(X[:50]), unbuilt(K=2, L=8, n_jobs=2)
    building, forked, parent, build = (
        threading.Event(),
        threading.Event(),
        os.getpid(),
        Segment._build,
    )

    def stalled(*arguments):
        if os.getpid() == parent:
            building.set()
            forked.wait()
        return build(*arguments)

    def check():
        assert_array_equal(index.kneighbors(X[:50]), expected)

    monkeypatch.setattr(Segment, "_build", stalled)
    child = multiprocessing.get_context("fork").Process(target=check)
    with ThreadPoolExecutor(1) as pool:
        in_parent = pool.submit(check)
        building.wait()
        child.start()
        forked.set()
        child.join(120)
        child.kill()
        in_parent.result()
    assert child.exitcode == 0


def test_kernels_run_where_no_cache_can_be_written(tmp_path, request):
    """Even root cannot make a folder where a file is, so files block every cache folder."""
    package = request.config.rootpath / "sklearn_lsh"
    for source in package.rglob("*.py"):
        target = tmp_path / source.relative_to(package.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(source.read_bytes())
        target.with_name("__pycache__").touch()
    (blocked := tmp_path / "blocked").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    code = "import sklearn_lsh as s; print(s.__file__, s.HammingLSH(2).fit_transform([[0]]))"
    result = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | homes | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert result.stdout == f"{tmp_path / 'sklearn_lsh' / '__init__.py'} [[0 0]]\n", result.stderr
    assert not list(tmp_path.rglob("*.nbi"))
