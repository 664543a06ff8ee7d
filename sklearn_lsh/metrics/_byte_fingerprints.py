"""One byte for each value of a dense row, to bound Hamming distances as b-bit MinHash does.

Equal values have equal bytes, so rows differ in at least as many columns as their bytes do. The
values themselves are compared only where that bound does not rule a row out.
"""

from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import mix
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows, aligned_zeros

#: A row's bytes are padded with zeros to whole vectors.
_LANES = 32
#: A vector of signed bytes can sum the matches of this many columns.
_STRETCH = 96
_AHEAD = 12


class Fingerprinted(NamedTuple):
    """Dense rows, and their bytes."""

    values: np.ndarray
    prints: np.ndarray


@kernel
def _fill(values: np.ndarray, prints: np.ndarray) -> None:
    for row in range(len(values)):
        for column in range(values.shape[1]):
            value = np.float64(values[row, column])
            small = np.int64(min(max(value, 0.0), 255.0))
            # Bits and short codes are their own bytes, so that they never collide.
            hashed = np.int64(mix(np.uint64(simd.float_bits(value))) >> np.uint64(56))
            prints[row, column] = small if small == value else hashed


def byte_fingerprints(rows: DenseRows, runner: Runner) -> np.ndarray:
    """Give the bytes of each row, as uint8."""
    width = -(-rows.n_features // _LANES) * _LANES
    prints = aligned_zeros((len(rows), width // 8)).view(np.uint8)
    runner.quiet.for_size(2 * prints.size).map(
        lambda block: _fill(rows.values[block], prints[block]), rows.blocks(2**22)
    )
    return prints


@inline
def _unequal_bytes(left: np.ndarray, right: np.ndarray) -> int:
    count = len(left)
    for start in range(0, len(left), _STRETCH):
        matches = simd.equal(simd.load(left, start, _LANES), simd.load(right, start, _LANES))
        for at in range(start + _LANES, min(start + _STRETCH, len(left)), _LANES):
            matches += simd.equal(simd.load(left, at, _LANES), simd.load(right, at, _LANES))
        count += simd.total(matches)
    return count


@inline
def count_unequal(
    queries: Fingerprinted,
    query: int,
    rows: Fingerprinted,
    row: int,
    limit: int,
) -> int:
    """Count the columns in which a pair differs; any count above ``limit`` may be too low."""
    count = _unequal_bytes(queries.prints[query], rows.prints[row])
    if count > limit:
        return count
    left, right, count = queries.values[query], rows.values[row], 0
    for column in range(len(left)):
        count += left[column] != right[column]
    return count


@inline
def limit_for(best: np.ndarray, found: np.ndarray, size: int, row: int, limit: int) -> int:
    """Give the most columns in which a row may differ, to enter a heap of ``size`` rows."""
    return limit if size < len(found) else best[0] - (row > found[0])


@kernel
def _shortlist(
    queries: Fingerprinted,
    rows: Fingerprinted,
    pairs: Pairs,
    limit: int,
    best: np.ndarray,
    kept: Pairs,
) -> None:
    """Keep the pairs within ``limit`` or, if ``best`` has room for k counts, the k best."""
    k, width, last, out = len(best), rows.prints.shape[1], len(pairs.rows) - 1, 0
    for query in range(len(pairs.starts) - 1):
        found, size = kept.rows[out : out + k], 0
        for pair in range(pairs.starts[query], pairs.starts[query + 1]):
            coming = pairs.rows[min(pair + _AHEAD, last)] * width
            simd.prefetch(rows.prints, coming)
            simd.prefetch(rows.prints, coming + min(width - 1, 64))
            row = pairs.rows[pair]
            most = limit_for(best, found, size, row, limit) if k else limit
            count = count_unequal(queries, query, rows, row, most)
            if count <= most and k:
                size = offer(best, found, size, count, row)
            elif count <= most:
                kept.rows[out + size] = row
                size += 1
        out += size
        kept.starts[query + 1] = out


def shortlist(
    queries: Fingerprinted, rows: Fingerprinted, pairs: Pairs, k: int, limit: int
) -> Pairs:
    """Keep, in no order, the pairs that differ in at most ``limit`` columns: all, or the best k."""
    room = k * pairs.n_queries if k else len(pairs.rows)
    kept = Pairs(np.zeros_like(pairs.starts), np.empty(room, dtype=np.int64))
    _shortlist(queries, rows, pairs, limit, np.empty(k, dtype=np.int64), kept)
    return Pairs(kept.starts, kept.rows[: kept.starts[-1]])
