"""For each row, the nearest rows that it has met, in lists that several threads update.

An entry is one integer: the *gap* (any int32 that rises with the distance), then the other row,
then the time at which the two met. A list holds the least of all the entries ever offered to it,
in whatever order they came, so the number of threads does not change it.
"""

from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.atomics import try_lock, unlock
from sklearn_lsh._utils.jit import inline
from sklearn_lsh._utils.rows import aligned_zeros
from sklearn_lsh._utils.simd_products import signed_maximum

_TIME_BITS, _ROW_BITS = 7, 25
LAST_TIME, MAX_ROWS = 2**_TIME_BITS - 1, 2**_ROW_BITS - 1
#: Fills the end of a list. Its row is ``MAX_ROWS``.
VACANT = 2**63 - 1
#: The length of a list is a multiple of this.
STEP = 4


class Lists(NamedTuple):
    """``entries[row]`` rises, and is written only by the holder of ``locks[row]``."""

    entries: np.ndarray
    locks: np.ndarray

    @classmethod
    def vacant(cls, n_rows: int, length: int) -> "Lists":
        """Make lists with room for at least ``length`` entries."""
        entries = aligned_zeros((n_rows, length + -length % STEP)).view(np.int64)
        entries[:] = VACANT
        return cls(entries, np.zeros(n_rows, np.uint8))


def rows_of(entries: np.ndarray) -> np.ndarray:
    """Give the rows that entries name."""
    return entries >> _TIME_BITS & MAX_ROWS


def gaps_of(entries: np.ndarray) -> np.ndarray:
    """Give the gaps of entries."""
    return entries >> 32


#: The same for one entry, inside a kernel.
row_of, gap_of = inline(rows_of), inline(gaps_of)


@inline
def entry_of(gap: int, row: int, time: int) -> np.int64:
    """Pack an entry."""
    return np.int64(gap) << 32 | np.int64(row) << _TIME_BITS | time


@inline
def holds(entries: np.ndarray, owner: int, entry: Any) -> bool:
    """Tell whether a list has this entry, from any time."""
    length = entries.shape[1]
    found = simd.splat(0, simd.load(entries, 0, STEP))
    times, wanted = simd.splat(LAST_TIME, found), simd.splat(entry | LAST_TIME, found)
    for at in range(owner * length, (owner + 1) * length, STEP):
        found |= simd.equal(simd.load(entries, at, STEP) | times, wanted)
    return simd.any_bit(found)


@inline
def insert(entries: np.ndarray, owner: int, entry: Any) -> None:
    """Put an entry in its place and drop the last, with no branch that depends on the place."""
    length = entries.shape[1]
    first = owner * length
    new = simd.splat(entry, simd.load(entries, first, STEP))
    for at in range(first + length - STEP, first, -STEP):
        # With the minimum outside, LLVM would make a masked store, which is slow on some chips.
        kept = simd.signed_minimum(simd.load(entries, at, STEP), new)
        simd.store(entries, at, signed_maximum(simd.load(entries, at - 1, STEP), kept))
    for at in range(STEP - 1, 0, -1):
        entries[owner, at] = max(entries[owner, at - 1], min(entries[owner, at], entry))
    entries[owner, 0] = min(entries[owner, 0], entry)


@inline
def offer(lists: Lists, owner: int, entry: Any) -> None:
    """Keep an entry if it is new to a list and beats the last."""
    while not try_lock(lists.locks, owner):
        pass
    if not holds(lists.entries, owner, entry):
        insert(lists.entries, owner, entry)
    unlock(lists.locks, owner)
