"""The fast scan of RaBitQ codes (André, Kermarrec and Le Scouarnec), with a running k-th distance.

For each four coordinates, a table of 16 bytes holds the query's product with every choice of
signs. A row whose estimate is within some standard errors of the k-th distance is estimated
again from its 8-bit values, and listed if that leaves it a chance.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils import mixing, simd
from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import float_kernel, inline, template
from sklearn_lsh._utils.pairs import BUFFER
from sklearn_lsh._utils.simd_tables import convert, look_up, multiply_add, nibbles
from sklearn_lsh.index.rabitq._codes import BUNDLE, OFFSET, STEP, Codes

#: The largest entry of a table: eight of them still fit in a byte.
_TOP = 31
#: The most coordinates whose sum fits in 16 bits.
MAX_WIDTH = 8192
#: The variance of a product with signs, for a query of length 1, that no estimate can remove.
_SIGN_NOISE = 1 - 2 / math.pi
#: The 8-bit estimate is trusted to within 4 standard errors: twice a uniform rounding each.
_BYTE_ERROR = 4 * 2 / math.sqrt(12)
#: The relative error of a float32 sum, with room to spare.
ROUNDING = 4e-6
#: Rows wait for their 8-bit values to be fetched until there are this many.
_WAITING = 16
#: The columns of ``Scan.counts``.
SCANNED, REFINED = range(2)


class Scan(NamedTuple):
    """A block of queries, and how far each is to search. All distances are squared."""

    queries: np.ndarray
    #: From each query to each centre.
    squares: np.ndarray
    #: A cell is scanned if its margin is at most the query's limit. It is then made infinite.
    margins: np.ndarray
    #: The distance to search within, which falls to the k-th unless ``k`` is 0.
    limits: np.ndarray
    k: int
    #: The standard errors by which an estimate from signs may exceed the limit.
    z: float
    #: A query that refines more rows than this is given up, and lists none.
    most: int
    counts: np.ndarray


class Scratch(NamedTuple):
    """The work space of one thread."""

    tables: np.ndarray
    #: Of shape (4, 16): the sign of each of four coordinates in each entry of a table.
    patterns: np.ndarray
    heap: np.ndarray
    heap_rows: np.ndarray
    #: The rows that passed the signs: their slots, lower bounds and distances to their centres.
    slots: np.ndarray
    bounds: np.ndarray
    squares: np.ndarray
    lanes: np.ndarray

    @classmethod
    def make(cls, width: int, n_rows: int, k: int) -> "Scratch":
        """Allocate it."""
        patterns = (2 * (np.arange(16) >> np.arange(4)[:, None] & 1) - 1).astype(np.float32)
        tables, lanes = np.empty(4 * width, np.uint8), np.empty(BUNDLE, np.float32)
        heap, heap_rows = np.empty(k), np.empty(k, np.int64)
        slots, (bounds, squares) = np.empty(n_rows, np.int64), np.empty((2, n_rows), np.float32)
        return cls(tables, patterns, heap, heap_rows, slots, bounds, squares, lanes)


@template
def _fill_tables(query: np.ndarray, patterns: np.ndarray, tables: np.ndarray) -> Any:
    """Give ``step`` and ``shift``: a product with signs is ``step * sum of entries - shift``.

    Each table is rounded with a subtractive dither, which the query's own bits seed. Else a
    column with a few wide levels would make all tables, and all queries, err the same way.
    """
    top, shift, state = np.float32(1e-30), np.float32(0), np.uint64(0)
    for i in range(0, len(query), 4):
        top = max(top, abs(query[i]) + abs(query[i + 1]) + abs(query[i + 2]) + abs(query[i + 3]))
        state += np.uint64(np.float32(query[i]).view(np.uint32))
    inverse, dithers = np.float32((_TOP - 0.01) / 2) / top, np.float32(0)
    for i in range(0, len(query), 4):
        a, b, c, d = query[i], query[i + 1], query[i + 2], query[i + 3]
        span, table = abs(a) + abs(b) + abs(c) + abs(d), tables[4 * i :]
        state += mixing.STEP
        dither = np.float32(np.int64(mixing.mix(state) >> np.uint64(40))) * np.float32(2.0**-24)
        shift, dithers = shift + span, dithers + dither - np.float32(0.5)
        for j in range(16):
            value = a * patterns[0, j] + b * patterns[1, j] + c * patterns[2, j] + span
            table[j] = np.int32((value + d * patterns[3, j]) * inverse + dither)
    return np.float32(1) / inverse, shift + dithers / inverse


@inline
def _sum_entries(tables: np.ndarray, signs: np.ndarray, bundle: int) -> Any:
    """Sum the entries that the signs of a bundle's rows choose."""
    at = bundle * signs.shape[1] * BUNDLE
    zeros = simd.splat(0, simd.load(signs, at, BUNDLE))
    sums = convert(zeros, np.uint16)
    for first in range(0, signs.shape[1], 4):
        partial = zeros
        for step in range(4):
            i = first + step
            low, high = nibbles(simd.load(signs, at + i * BUNDLE, BUNDLE))
            partial += look_up(simd.load(tables, 32 * i, 16), low)
            partial += look_up(simd.load(tables, 32 * i + 16, 16), high)
        sums += convert(partial, np.uint16)
    return convert(sums, np.float32)


@inline
def _next_cell(margins: np.ndarray, after: int, reach: float) -> int:
    """Give the next cell within reach, or the number of cells."""
    rest = len(margins) - (len(margins) - after - 1) % 8
    for cell in range(after + 1, rest, 8):
        eight = simd.load(margins, cell, 8)
        near = simd.at_most(eight, simd.splat(reach, eight))
        if near:
            return cell + simd.lowest_bit(near)
    for cell in range(rest, len(margins)):
        if margins[cell] <= reach:
            return cell
    return len(margins)


@inline
def _best_first(scratch: Scratch, count: int) -> None:
    """Bring the k lowest of the waiting rows to the front, so that the limit falls at once."""
    slots, bounds, squares, size = scratch.slots, scratch.bounds, scratch.squares, 0
    for i in range(count):
        size = offer(scratch.heap, scratch.heap_rows, size, np.float64(bounds[i]), i)
    front = 0
    for i in range(count):
        if bounds[i] <= scratch.heap[0]:
            slots[i], slots[front] = slots[front], slots[i]
            bounds[i], bounds[front] = bounds[front], bounds[i]
            squares[i], squares[front] = squares[front], squares[i]
            front += 1


@float_kernel
def fast_scan(
    codes: Codes, scan: Scan, scratch: Scratch, first: int, starts: np.ndarray, rows: np.ndarray
) -> int:
    """List the rows that may be within each query's limit; see :func:`buffered`.

    The high half of each listed word is the row's estimated distance, as a float32.
    Cells are taken in sweeps, each of which reaches twice as far as the last, so that the limit
    falls early and nothing is sorted.
    """
    out, width, n_cells = 0, scan.queries.shape[1], scan.margins.shape[1]
    slots, bounds, squares = scratch.slots, scratch.bounds, scratch.squares
    for number in range(first, len(scan.queries)):
        query, margins, limit = scan.queries[number], scan.margins[number], scan.limits[number]
        step, shift = _fill_tables(query, scratch.patterns, scratch.tables)
        table_noise = step * step * width / 48
        size, n_listed, n_passed, scanned, refined = 0, 0, 0, 0, 0
        cell, reach = -1, 0.0
        while True:
            cell = _next_cell(margins, cell, min(reach, limit))
            if cell < n_cells:
                margins[cell], square = np.inf, scan.squares[number, cell]
                start, end = codes.starts[cell], codes.starts[cell + 1]
                scanned += end - start + BUNDLE
                # Only the part of the query across the residual errs, and a neighbour's is short.
                error = scan.z * math.sqrt(_SIGN_NOISE * min(square, limit) + table_noise)
                error += ROUNDING * shift
                for bundle in range(start // BUNDLE, (end + BUNDLE - 1) // BUNDLE):
                    sums = _sum_entries(scratch.tables, codes.signs, bundle)
                    minus = multiply_add(
                        sums, simd.splat(-step, sums), simd.splat(shift - error, sums)
                    )
                    factors = simd.load(codes.factors, 2 * BUNDLE * bundle, BUNDLE)
                    offsets = simd.load(codes.factors, 2 * BUNDLE * bundle + BUNDLE, BUNDLE)
                    lower = multiply_add(factors, minus, offsets)
                    near = simd.at_most(lower, simd.splat(limit - square * (1 - ROUNDING), lower))
                    if near:
                        simd.store(scratch.lanes, 0, lower)
                    while near:
                        lane = simd.lowest_bit(near)
                        near, slot = near & (near - 1), bundle * BUNDLE + lane
                        if start <= slot < end and codes.rows[slot] >= 0:
                            slots[n_passed] = slot
                            bounds[n_passed] = scratch.lanes[lane] + square * (1 - ROUNDING)
                            squares[n_passed] = square
                            n_passed += 1
                            simd.prefetch(codes.terms, 2 * slot)
                            simd.prefetch(codes.values, slot * width)
                if n_passed - n_listed < _WAITING:
                    continue
            if size == 0 and n_passed > scan.k > 0:
                _best_first(scratch, n_passed)
            waiting, n_passed = n_passed, n_listed
            for i in range(n_listed, waiting):
                if i + 2 < waiting and bounds[i + 2] <= limit:
                    for line in range(64, width, 64):
                        simd.prefetch(codes.values, slots[i + 2] * width + line)
                if bounds[i] > limit:
                    continue
                slot, square, product = slots[i], squares[i], np.float32(0)
                values, own_step = codes.values[slot], codes.terms[slot, STEP]
                for j in range(width):
                    product += query[j] * np.float32(values[j])
                estimate = square + codes.terms[slot, OFFSET] - 2 * own_step * product
                error = own_step * 64 * ROUNDING * shift + ROUNDING * (square + abs(estimate))
                across = math.sqrt(abs(estimate) + error) + _BYTE_ERROR * own_step
                error += own_step * _BYTE_ERROR * min(math.sqrt(square), across)
                refined += 1
                if estimate - error <= limit:
                    slots[n_passed], bounds[n_passed] = slot, estimate - error
                    squares[n_passed] = estimate
                    n_passed += 1
                    if scan.k:
                        size = offer(scratch.heap, scratch.heap_rows, size, estimate + error, slot)
                        limit = min(limit, max(scratch.heap[0], 0.0)) if size == scan.k else limit
            n_listed = n_passed
            if refined > scan.most:
                n_listed = 0
                break
            if cell >= n_cells:
                if not reach < limit:
                    break
                nearest = np.inf
                for other in range(n_cells if size < scan.k else 0):
                    nearest = min(nearest, margins[other])
                cell, reach = -1, min(nearest, max(4 * reach, limit / 16) if scan.k else limit)
        for i in range(n_listed):
            rows[out] = codes.rows[slots[i]] | np.int64(np.float32(squares[i]).view(np.int32)) << 32
            out += bounds[i] <= limit
        scan.limits[number] = limit
        scan.counts[number, SCANNED], scan.counts[number, REFINED] = scanned, refined
        starts[number - first + 1] = out
        if out >= BUFFER:
            return number - first + 1
    return len(scan.queries) - first
