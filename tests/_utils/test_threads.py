"""The ordered map over threads."""

import threading

import pytest

from sklearn_lsh._utils.threads import in_order


@pytest.mark.parametrize("n_threads", [1, 3])
@pytest.mark.parametrize("may_abandon", [False, True])
def test_results_come_in_order(n_threads, may_abandon):
    results = in_order(str, range(50), n_threads, may_abandon=may_abandon)
    assert list(results) == list(map(str, range(50)))


def test_ctrl_c_need_not_wait_for_a_running_task():
    is_running, may_end, has_ended = (threading.Event() for _ in range(3))

    def work(task):
        is_running.set()
        may_end.wait(60)
        has_ended.set()

    def tasks():
        yield 0
        is_running.wait()
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(in_order(work, tasks(), 2, may_abandon=True))
    assert not has_ended.is_set()
    may_end.set()
