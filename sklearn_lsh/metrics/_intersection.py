"""The columns that a query shares with each of its candidates, for use inside kernels.

A query with several candidates is scattered into a hash table once, and their columns are looked
up in it. Of two rows of very unequal sizes, the longer is searched for the columns of the other.
"""

from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline
from sklearn_lsh._utils.mixing import STEP
from sklearn_lsh._utils.rows import count_below

#: A row is searched if it is this many times as long as the other.
_UNEQUAL = 16
#: A table has at least this many slots for each column of a query, so few lookups collide.
_SLOTS = 16
#: The bits of a slot's number. The largest table still fits the second-level cache.
_LEAST_BITS, _MOST_BITS = 11, 16


class Table(NamedTuple):
    """Open addressing. A slot holds 1 + the position of a column in the query, or 0."""

    slots: np.ndarray
    #: The search for a column starts at ``column * factor >> shift``.
    factor: np.uint64
    shift: np.uint64

    @classmethod
    def empty(cls, longest: int, n_features: int) -> "Table":
        """Make room for queries of up to ``longest`` columns."""
        bits = min(max((_SLOTS * longest).bit_length(), _LEAST_BITS), _MOST_BITS)
        if n_features <= 2**bits:
            return cls(np.zeros(2**bits, dtype=np.uint16), np.uint64(1), np.uint64(0))
        return cls(np.zeros(2**bits, dtype=np.uint16), STEP, np.uint64(64 - bits))


@inline
def home(table: Table, column: int) -> np.uint64:
    """Give the slot where the search for a column starts."""
    return np.uint64(column) * table.factor >> table.shift


@inline
def fetch_row(starts: np.ndarray, entries: np.ndarray, row: int) -> None:
    """Start loading the first lines of a row; the processor follows on from them."""
    line = 64 // entries.itemsize
    for step in range(4):
        simd.prefetch(entries, min(starts[row] + step * line, starts[row + 1] - 1))


@inline
def is_unequal(size: int, other: int) -> bool:
    """Tell whether searching the longer of two rows beats reading it."""
    return max(size, other) > _UNEQUAL * (min(size, other) + 1)


@inline
def scatter(table: Table, query: np.ndarray, n_candidates: int) -> bool:
    """Put a query into the empty table, unless it is too long or has too few candidates."""
    if n_candidates < 2 or len(query) >= len(table.slots) // (_SLOTS // 2 if table.shift else 1):
        return False
    for i in range(len(query)):
        slot = home(table, query[i])
        while table.slots[slot]:
            slot = (slot + np.uint64(1)) & np.uint64(len(table.slots) - 1)
        table.slots[slot] = i + 1
    return True


@inline
def clear(table: Table, query: np.ndarray) -> None:
    """Undo :func:`scatter`."""
    for column in query:
        slot = home(table, column)
        while table.slots[slot]:
            table.slots[slot] = 0
            slot = (slot + np.uint64(1)) & np.uint64(len(table.slots) - 1)


@inline
def look_up(
    table: Table, query: np.ndarray, row: np.ndarray, in_query: np.ndarray, in_row: np.ndarray
) -> int:
    """Write where a scattered query and a row have each shared column, and count those."""
    # Most columns meet an empty slot, and a first pass drops them with no branch to mispredict.
    n_hits = 0
    for j in range(len(row)):
        in_row[np.uint64(n_hits)] = j
        n_hits += table.slots[home(table, row[j])] != 0
    count = 0
    for j in in_row[:n_hits]:
        column = row[np.uint64(j)]
        slot = home(table, column)
        while table.slots[slot] and query[np.uint64(table.slots[slot] - 1)] != column:
            slot = (slot + np.uint64(1)) & np.uint64(len(table.slots) - 1)
        in_query[np.uint64(count)], in_row[np.uint64(count)] = table.slots[slot] - 1, j
        count += table.slots[slot] != 0
    return count


@inline
def search(short: np.ndarray, long: np.ndarray, in_short: np.ndarray, in_long: np.ndarray) -> int:
    """Do the same by a binary search of one row for each column of the other."""
    count = at = 0
    for i in range(len(short)):
        at += count_below(long[at:], short[i])
        if at < len(long) and long[at] == short[i]:
            in_short[count], in_long[count] = i, at
            count += 1
    return count


@inline
def merge(left: np.ndarray, right: np.ndarray, in_left: np.ndarray, in_right: np.ndarray) -> int:
    """Do the same by a merge of both rows."""
    count = i = j = 0
    while i < len(left) and j < len(right):
        a, b = left[np.uint64(i)], right[np.uint64(j)]
        in_left[np.uint64(count)], in_right[np.uint64(count)] = i, j
        count, i, j = count + (a == b), i + (a <= b), j + (b <= a)
    return count


@inline
def intersect(
    table: Table, is_scattered: bool, query: np.ndarray, row: np.ndarray, places: np.ndarray
) -> int:
    """Write the positions of the shared columns to both rows of ``places``, the cheapest way."""
    is_longer = len(row) > len(query)
    if is_unequal(len(query), len(row)) and (is_longer or not is_scattered):
        short, long = (query, row) if is_longer else (row, query)
        return search(short, long, places[1 - is_longer], places[0 + is_longer])
    if is_scattered:
        return look_up(table, query, row, places[0], places[1])
    return merge(query, row, places[0], places[1])


def scratch_for(query_sizes: np.ndarray, n_features: int) -> tuple[Table, np.ndarray]:
    """Give the table and the ``places`` with which to intersect queries of these sizes."""
    longest = int(query_sizes.max(initial=0))
    table = Table.empty(longest, n_features)
    # A row that is looked up may hit the table with every one of its columns.
    room = max(longest, _UNEQUAL * (min(longest, len(table.slots)) + 1)) + 1
    return table, np.empty((2, room), dtype=np.int64)
