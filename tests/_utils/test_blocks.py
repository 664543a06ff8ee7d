import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_lsh._utils.blocks import Runner, even_blocks, weighted_blocks


def covered(blocks):
    return [row for block in blocks for row in range(block.start, block.stop)]


@given(st.integers(0, 100), st.floats(0, 200))
def test_even_blocks_cover_each_row_once(n_rows, size):
    blocks = even_blocks(n_rows, size)
    assert covered(blocks) == list(range(n_rows))
    assert all(0 < block.stop - block.start <= max(size, 1) for block in blocks)


@given(st.lists(st.integers(0, 50)), st.floats(0.5, 200), st.floats(0, 5), st.integers(0, 9))
def test_weighted_blocks_pass_their_budget_by_one_row_at_most(sizes, budget, per_row, offset):
    starts = offset + np.cumsum([0, *sizes])
    blocks = weighted_blocks(starts, budget, per_row)
    assert covered(blocks) == list(range(len(sizes)))
    for block in blocks:
        assert sum(size + per_row for size in sizes[block][:-1]) <= budget + 1e-9


@pytest.mark.parametrize("n_jobs", [None, 2, -1])
def test_results_keep_the_order_of_the_tasks(n_jobs):
    assert Runner(n_jobs).map(lambda x: -x, range(50)) == [-x for x in range(50)]
    assert Runner(n_jobs).map(lambda x: -x, []) == []


def test_two_jobs_run_at_the_same_time():
    meeting = threading.Barrier(2, timeout=60)
    assert sorted(Runner(2).map(lambda _: meeting.wait(), range(2))) == [0, 1]


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_stops_the_remaining_tasks(n_jobs, error):
    started = []

    def work(task):
        started.append(task)
        if task == 3:
            raise error

    with pytest.raises(error):
        Runner(n_jobs).map(work, range(100_000))
    assert len(started) < 100_000


def test_only_a_verbose_runner_shows_a_bar(capsys):
    Runner(1, True).quiet.map(abs, range(3), "Working")
    assert capsys.readouterr() == ("", "")
    Runner(1, True).map(abs, range(3), "Working")
    assert "Working: 100%" in capsys.readouterr().err
