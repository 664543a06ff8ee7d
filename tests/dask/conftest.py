"""One real cluster for all tests of this folder."""

import warnings

import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="session")
def cluster():
    with warnings.catch_warnings():
        # The scheduler's health page moves to a free port if its usual one is taken.
        warnings.filterwarnings("ignore", "Port .* is already in use")
        started = LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
    with started:
        yield started


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        connected.wait_for_workers(2, timeout=120)
        yield connected
