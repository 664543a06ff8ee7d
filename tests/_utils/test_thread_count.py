"""``n_jobs`` counts local threads, whatever joblib's backend could do with processes."""

import multiprocessing
import threading

import joblib
import pytest

from sklearn_lsh._utils import blocks
from sklearn_lsh._utils.blocks import Runner


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_jobs", [2, -1])
def test_a_daemon_process_such_as_a_dask_worker_gets_its_threads(n_jobs, monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    monkeypatch.setattr(blocks, "cpu_count", lambda: 2, raising=False)
    meeting = threading.Barrier(2, timeout=60)
    assert sorted(Runner(n_jobs).map(lambda _: meeting.wait(), range(2))) == [0, 1]


def test_a_configured_default_is_followed_up_to_the_local_cores(monkeypatch):
    monkeypatch.setattr(blocks, "cpu_count", lambda: 4)
    assert blocks._count_threads(None) == 1
    for configured, expected in [(2, 2), (500, 4)]:
        with joblib.parallel_config(n_jobs=configured):
            assert blocks._count_threads(None) == expected
