"""A bounded heap of (value, row) pairs with the worst on top, for use inside kernels.

Of two equal values the higher row is the worse, so ties go to the lower row.
"""

import numpy as np

from sklearn_lsh._utils.jit import inline


@inline
def is_worse(value: float, row: int, other_value: float, other_row: int) -> bool:
    """Order two pairs."""
    return (value > other_value) | ((value == other_value) & (row > other_row))


@inline
def _replace_top(values: np.ndarray, rows: np.ndarray, size: int, value: float, row: int) -> None:
    """Drop the worst of the first ``size`` pairs, and put a new one in."""
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size:
            child += is_worse(values[child + 1], rows[child + 1], values[child], rows[child])
        if not is_worse(values[child], rows[child], value, row):
            break
        values[at], rows[at] = values[child], rows[child]
        at = child
    values[at], rows[at] = value, row


@inline
def offer(values: np.ndarray, rows: np.ndarray, size: int, value: float, row: int) -> int:
    """Keep a pair if there is room or it beats the worst, and return the new size."""
    if size == len(rows):
        if is_worse(values[0], rows[0], value, row):
            _replace_top(values, rows, size, value, row)
        return size
    at = size
    while at > 0 and is_worse(value, row, values[(at - 1) >> 1], rows[(at - 1) >> 1]):
        values[at], rows[at] = values[(at - 1) >> 1], rows[(at - 1) >> 1]
        at = (at - 1) >> 1
    values[at], rows[at] = value, row
    return size + 1


@inline
def sort_heap(values: np.ndarray, rows: np.ndarray, size: int) -> None:
    """Sort a heap of ``size`` pairs in place, with the best first."""
    for last in range(size - 1, 0, -1):
        worst = values[0], rows[0]
        _replace_top(values, rows, last, values[last], rows[last])
        values[last], rows[last] = worst
