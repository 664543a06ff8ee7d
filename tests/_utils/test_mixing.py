import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sklearn_lsh._utils.mixing import STEP, choose_rows, mix_array, resolve_seed, stream


def test_mixing_is_splitmix64():
    states = np.uint64(1234567) + STEP * np.arange(1, 4, dtype=np.uint64)
    assert mix_array(states).tolist() == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]


def test_streams_are_uniform_and_unrelated():
    streams = [stream(seed, purpose, 4000) for seed in (0, 1, 2**64 - 1) for purpose in "ab"]
    assert len(np.unique(streams)) == 6 * 4000
    numbers = np.array(streams) / 2.0**64
    assert stats.kstest(numbers.ravel(), "uniform").pvalue > 1e-4
    assert np.abs(np.corrcoef(numbers) - np.eye(6)).max() < 4.5 / np.sqrt(4000)


@given(st.integers(1, 300), st.integers(0, 400))
def test_chosen_rows_are_distinct_and_in_range(n_rows, count):
    rows = choose_rows(0, "test", n_rows, count).tolist()
    assert len(rows) == min(n_rows, count)
    assert rows == sorted(set(rows) & set(range(n_rows)))


@pytest.mark.parametrize("bad", [-1, 2**64, 1.0, True, "0"])
def test_a_bad_seed_is_refused(bad):
    with pytest.raises(ValueError, match="random_state"):
        resolve_seed(bad)
