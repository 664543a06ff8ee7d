"""Posting lists in which each entry describes the rest of its row.

All rows take their columns in one order, the rarest first. An entry's *suffix* is its own column
and those after it, and its *rest* is only those after it. A list starts with the entries whose
suffix has the largest norm.
"""

import math
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import even_blocks, weighted_blocks
from sklearn_lsh._utils.heap import offer, sort_heap
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import SparseRows, aligned_zeros, sizes_of
from sklearn_lsh.index.exact._inverted_index import count_columns, find_slot, home_slot

#: The entries that are interleaved, so that one instruction serves them all.
BUNDLE = 32
#: A bundle has a byte of each entry in each of 12 planes, and then their rows in 32 bits. The first
#: eight planes are the signature of the rest, with one bit for each of its columns. The others
#: hold the entry's value, the largest value and the norm of its rest, and the norm of its suffix.
VALUE, LARGEST, REST_NORM, SUFFIX_NORM, ROWS = range(8, 13)
BUNDLE_BYTES = 16 * BUNDLE
#: Sizes from 0 to 1 are rounded up to a multiple of one over this.
LEVELS = 255
_BLOCK = 2**21


class SuffixLists(NamedTuple):
    """Column ``keys[slot]`` has the entries from ``starts[slot]`` to ``starts[slot + 1]``.

    A list that is no longer than a bundle is not sorted.
    """

    keys: np.ndarray
    starts: np.ndarray
    #: The bundles as bytes, and the same memory as 32-bit words.
    planes: np.ndarray
    words: np.ndarray
    is_signed: bool


class Order(NamedTuple):
    """The places of a row's columns and the sizes of their lists, the rarest first."""

    sizes: np.ndarray
    places: np.ndarray
    #: The slot of the column at each place.
    slots: np.ndarray

    @classmethod
    def make(cls, longest: int) -> "Order":
        """Make room for rows of so many columns."""
        return cls(np.empty(longest), np.empty(longest, np.int64), np.empty(longest, np.int64))


@inline
def rarest_first(lists: SuffixLists, columns: np.ndarray, order: Order) -> int:
    """Sort the columns that have a list, and count them."""
    count = 0
    for place in range(len(columns)):
        slot = order.slots[place] = find_slot(lists.keys, columns[place])
        size = lists.starts[slot + 1] - lists.starts[slot]
        if size:
            count = offer(order.sizes, order.places, count, np.float64(size), place)
    sort_heap(order.sizes, order.places, count)
    return count


@inline
def fetch_slots(lists: SuffixLists, columns: np.ndarray) -> None:
    """Start loading what :func:`rarest_first` will look up."""
    for column in columns:
        simd.prefetch(lists.keys, home_slot(lists.keys, column))
        simd.prefetch(lists.starts, home_slot(lists.keys, column))


@inline
def signature_bit(slot: int) -> int:
    """Give the bit that stands for a column."""
    return slot & 63


@inline
def row_word(entry: int) -> int:
    """Give the place of an entry's row among the words."""
    return (entry // BUNDLE * BUNDLE_BYTES + ROWS * BUNDLE) // 4 + entry % BUNDLE


@inline
def _level(size: float) -> int:
    return min(int(size * LEVELS) + 1, LEVELS)


@kernel
def _describe(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    first_row: int,
    lists: SuffixLists,
    ends: np.ndarray,
    order: Order,
    records: np.ndarray,
) -> None:
    """Append a record to each list of some rows: the signature, and the levels below the row."""
    for row in range(len(starts) - 1):
        fetch_slots(lists, columns[starts[row + 1] : starts[min(row + 2, len(starts) - 1)]])
        span = slice(starts[row], starts[row + 1])
        own, signature, largest, squares = values[span], 0, 0.0, 0.0
        for i in range(rarest_first(lists, columns[span], order) - 1, -1, -1):
            slot, value = order.slots[order.places[i]], abs(np.float64(own[order.places[i]]))
            levels = _level(value) | _level(largest) << 8 | _level(math.sqrt(squares)) << 16
            largest, squares = max(largest, value), squares + value * value
            levels |= _level(math.sqrt(squares)) << 24
            records[ends[slot], 0] = signature
            records[ends[slot], 1] = levels | (first_row + row) << 32
            signature |= 1 << signature_bit(slot)
            ends[slot] += 1


@kernel
def _sort(starts: np.ndarray, records: np.ndarray, spare: np.ndarray, tally: np.ndarray) -> None:
    """Sort each long list by counting, with the largest suffix first."""
    for slot in range(len(starts) - 1):
        own = records[starts[slot] : starts[slot + 1]]
        if len(own) <= BUNDLE:
            continue
        tally[:] = 0
        for i in range(len(own)):
            spare[i, 0], spare[i, 1] = own[i, 0], own[i, 1]
            tally[own[i, 1] >> 24 & 255] += 1
        before = 0
        for level in range(LEVELS, -1, -1):
            before, tally[level] = before + tally[level], before
        for i in range(len(own)):
            level = spare[i, 1] >> 24 & 255
            own[tally[level], 0], own[tally[level], 1] = spare[i, 0], spare[i, 1]
            tally[level] += 1


@kernel
def _interleave(
    records: np.ndarray, planes: np.ndarray, words: np.ndarray, spare: np.ndarray
) -> None:
    """Turn records into the bundles that take their place."""
    for bundle in range(len(records)):
        for lane in range(BUNDLE):
            spare[0, lane], spare[1, lane] = records[bundle, lane, 0], records[bundle, lane, 1]
        for plane in range(ROWS):
            source, out = spare[plane // 8], planes[bundle * BUNDLE_BYTES + plane * BUNDLE :]
            for lane in range(BUNDLE):
                out[lane] = source[lane] >> 8 * (plane % 8)
        for lane in range(BUNDLE):
            words[row_word(bundle * BUNDLE) + lane] = spare[1, lane] >> 32


def suffix_lists(rows: SparseRows) -> SuffixLists:
    """Index unit vectors."""
    rows = rows.trimmed()
    keys, starts = count_columns(rows)
    starts, values = starts[1:], rows.weights
    memory = aligned_zeros((-(-len(values) // BUNDLE) * BUNDLE * 2,))
    is_signed = bool(values.min(initial=0) < 0)
    lists = SuffixLists(keys, starts, memory.view(np.uint8), memory.view(np.uint32), is_signed)
    records, ends = memory.view(np.int64).reshape(-1, 2), starts.copy()
    order = Order.make(int(rows.sizes.max(initial=0)))
    for block in rows.blocks(_BLOCK):
        given = rows[block].starts, rows.columns, values, block.start
        _describe(*given, lists, ends, order, records)
    spare, tally = np.empty((sizes_of(starts).max(), 2), np.int64), np.empty(LEVELS + 1, np.int64)
    for block in weighted_blocks(starts, 8 * _BLOCK, 1.0):
        _sort(starts[block.start : block.stop + 1], records, spare, tally)
    bundles = records.reshape(-1, BUNDLE, 2)
    for block in even_blocks(len(bundles), _BLOCK // 4):
        own = bundles[block].ravel()
        views = own.view(np.uint8), own.view(np.uint32)
        _interleave(bundles[block], *views, np.empty((2, BUNDLE), np.int64))
    return lists
