"""Prefix filtering (Chaudhuri, Ganti and Kaushik): a match has one of the rarest columns."""

import numpy as np

from sklearn_lsh._utils.jit import inline
from sklearn_lsh.index.exact._inverted_index import Postings
from sklearn_lsh.index.exact.set_overlap._size_tiles import (
    Ratio,
    Tiles,
    overlap_line,
    overlap_needed,
)


@inline
def prefix_candidates(
    size: int,
    n_common: int,
    n_rare: int,
    budget: float,
    limit: float,
    ratio: Ratio,
    postings: Postings,
    tiles: Tiles,
    rare: np.ndarray,
    seen: np.ndarray,
    found: np.ndarray,
) -> tuple[int, int]:
    """List the rows of the query's rarest columns, one of which any match must have.

    Give how many were found and how many were read, or -1 if a scan costs less.
    """
    slope, offset = overlap_line(ratio, limit)
    if slope >= 1:
        return -1, 0
    # A match is at least as large as its overlap, which bounds that from below.
    least = overlap_needed(slope / (1 - slope), offset / (1 - slope), size, False)
    needed = n_common + n_rare - least + 1
    if least < 1 or needed > n_rare:
        return -1, 0
    # Sweeps that double the admitted length take the shortest lists first, without a sort.
    taken, n_read, longest = 0, 0, 1
    while taken < needed:
        for i in range(taken, n_rare):
            slot = rare[i]
            length = postings.starts[slot + 1] - postings.starts[slot]
            if length <= longest and taken < needed:
                rare[i], rare[taken] = rare[taken], slot
                taken, n_read = taken + 1, n_read + length
        longest *= 2
    if (n_read - needed) * (40 + size) > budget:
        return -1, 0
    count = 0
    for slot in rare[:taken]:
        for i in range(postings.starts[slot], postings.starts[slot + 1]):
            position = np.int64(postings.rows[i])
            other, bit = tiles.sizes[position], np.uint64(1) << np.uint64(position & 63)
            fits = overlap_needed(slope, offset, size + other, False) <= min(size, other)
            if fits and not seen[position >> 6] & bit:
                seen[position >> 6] |= bit
                found[count] = position
                count += 1
    for i in range(count):
        seen[found[i] >> 6] = 0
        found[i] = tiles.rows[found[i]]
    return count, n_read
