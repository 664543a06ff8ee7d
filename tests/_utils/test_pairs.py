import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sklearn_lsh._utils.pairs import Pairs

LISTS = st.lists(st.lists(st.integers(0, 9), max_size=5), min_size=1, max_size=6)


def from_lists(lists):
    rows = [row for each in lists for row in each]
    return Pairs(np.cumsum([0, *map(len, lists)]), np.array(rows, dtype=np.int64))


def to_lists(pairs):
    return [each.tolist() for each in pairs.split(pairs.rows)]


@given(LISTS)
def test_pairs_behave_like_lists_of_lists(lists):
    pairs = from_lists(lists)
    assert to_lists(Pairs.stack([pairs, pairs])) == lists + lists
    assert to_lists(pairs.where(pairs.rows > 4)) == [[r for r in each if r > 4] for each in lists]
    backwards, positions = pairs.take(np.arange(len(lists))[::-1])
    assert to_lists(backwards) == lists[::-1]
    assert pairs.rows[positions].tolist() == backwards.rows.tolist()


@given(LISTS, st.data())
def test_cutting_loses_no_pair(lists, data):
    pairs = from_lists(lists)
    middle = data.draw(st.integers(0, len(pairs.rows)))
    halves = [to_lists(pairs.cut(c)) for c in (slice(0, middle), slice(middle, len(pairs.rows)))]
    assert [first + second for first, second in zip(*halves, strict=True)] == lists
