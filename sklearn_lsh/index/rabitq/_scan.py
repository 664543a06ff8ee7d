"""The cell-major scan: all the queries that probe a cell meet its codes together.

Each query takes its cells in sweeps, each of which reads several times as many as the last, and
within a sweep in the order of their numbers. What it has found so far sets its limit, so what it
reads, and so its answer, does not depend on the other queries.
"""

import math
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.simd_tables import multiply_add
from sklearn_lsh.index._probing import Probing
from sklearn_lsh.index.rabitq._codes import (
    NEAR,
    ROUNDING,
    Codes,
    Group,
    enter,
    estimates,
    standard_error,
)
from sklearn_lsh.index.rabitq._kmeans import least_of, next_within
from sklearn_lsh.index.rabitq._products import BUNDLE, GROUP, products

#: The limit of a query that has found nothing yet; float32 holds it.
UNLIMITED = 1e38
#: The columns of ``Scan.counts``: the rows scanned and listed, those in the heap, and the cells.
SCANNED, LISTED, HELD, PROBED = range(4)
#: A sweep reads up to so many cells for each that has been read.
_GROWTH = 6


class Cells(NamedTuple):
    """Cell ``c`` holds the slots from ``starts[c]`` to ``starts[c + 1]``."""

    starts: np.ndarray
    #: The row in each slot, or -1 if it is not allowed.
    rows: np.ndarray
    codes: Codes
    centres: np.ndarray


class Rule(NamedTuple):
    """How far queries search. All distances are squared."""

    #: A query's limit falls to its k-th distance, unless this is 0.
    k: int
    #: Which cells it reads for that limit.
    probing: Probing
    #: The rows that may be within so many times the limit are listed.
    stretch: float
    #: The standard errors by which an estimate is taken to be off.
    z: float
    #: A query that lists more rows than this is given up: it keeps none, and its limit is -1.
    most: int


class Scan(NamedTuple):
    """A block of queries on their way."""

    queries: np.ndarray
    #: The distance, not squared, by which rounding to float32 may have moved each.
    roundings: np.ndarray
    #: What :meth:`Centres.margins` gives, but infinite once a cell is read.
    margins: np.ndarray
    limits: np.ndarray
    #: Whatever the rule, a query reads the cells whose plane is within this share of its limit.
    floors: np.ndarray
    counts: np.ndarray


class Scratch(NamedTuple):
    """The work space of one scan."""

    group: Group
    members: np.ndarray
    lanes: np.ndarray
    #: For each query, its limit when its sweep was planned, whether that is its last, and its heap.
    planned: np.ndarray
    is_last: np.ndarray
    heaps: np.ndarray
    heap_rows: np.ndarray
    #: For each cell, a bit for each query that visits it in this sweep.
    visits: np.ndarray
    #: For each listed pair, its query and row; and its estimate and lower bound.
    pairs: np.ndarray
    squares: np.ndarray

    @classmethod
    def make(cls, scan: Scan, k: int, largest_cell: int, room: int) -> "Scratch":
        """Allocate it, with room for so many listed pairs."""
        (n, width), n_cells = scan.queries.shape, scan.margins.shape[1]
        own = Group.make(width, largest_cell), np.empty(GROUP, np.int64), np.empty(2 * BUNDLE, "f")
        each = (
            np.empty(n),
            np.zeros(n, bool),
            np.empty((n, k), np.float32),
            np.empty((n, k), np.int8),
        )
        listed = np.empty((room, 2), np.uint32), np.empty((room, 2), np.float32)
        return cls(*own, *each, np.zeros((n_cells, -(-n // 64)), np.int64), *listed)


@inline
def _count_within(margins: np.ndarray, reach: float) -> int:
    count = 0
    for at in range(0, len(margins), BUNDLE):
        some = simd.load(margins, at, BUNDLE)
        count += simd.popcount(simd.at_most(some, simd.splat(reach, some)))
    return count


@inline
def _needed(scan: Scan, probing: Probing, query: int) -> float:
    """Give the margin up to which a query needs the cells, by what it has found so far."""
    limit, margins = scan.limits[query], scan.margins[query]
    if limit >= UNLIMITED:
        return limit
    beyond = 1 - probing.familiar / limit if limit > probing.familiar else 0.0
    floor = max(scan.floors[query], beyond * beyond)
    if limit >= probing.edges[1]:
        return max(probing.foreign, floor) * limit
    budget = (probing.usual if limit < probing.edges[0] else probing.far) * limit
    low, high = budget / math.sqrt(len(margins)), budget
    for _ in range(7):
        middle = math.sqrt(low * high)
        rank = scan.counts[query, PROBED] + _count_within(margins, middle)
        low, high = (middle, high) if middle * math.sqrt(rank) <= budget else (low, middle)
    return max(min(high, limit), floor * limit)


@kernel
def _plan_sweep(scan: Scan, rule: Rule, scratch: Scratch, query: int) -> None:
    """Mark the cells of a query's next sweep."""
    margins, most = scan.margins[query], _GROWTH * scan.counts[query, PROBED]
    reach = needed = _needed(scan, rule.probing, query)
    if rule.k and _count_within(margins, needed) > most:
        reach = np.float64(least_of(margins))
        high = min(needed, 64 * reach)
        for _ in range(6):
            middle = math.sqrt(reach * high)
            reach, high = (
                (middle, high) if _count_within(margins, middle) <= most else (reach, middle)
            )
    scratch.is_last[query], scratch.planned[query] = reach >= needed, scan.limits[query]
    cell = next_within(margins, -1, reach)
    while cell < len(margins):
        scratch.visits[cell, query >> 6] |= 1 << (query & 63)
        cell = next_within(margins, cell, reach)


@kernel
def _read_cell(
    cells: Cells, cell: int, count: int, scan: Scan, rule: Rule, scratch: Scratch, n_listed: int
) -> int:
    """List the near rows of a cell for each query of the group."""
    start, end, group, lanes = (
        cells.starts[cell],
        cells.starts[cell + 1],
        scratch.group,
        scratch.lanes,
    )
    span = slice(start // BUNDLE, (end + BUNDLE - 1) // BUNDLE)
    products(cells.codes.values[span], group.values, count, group.products)
    terms, first = cells.codes.terms[span], start - start % BUNDLE
    for member in range(count):
        query, near, before = scratch.members[member], group.terms[member, NEAR], n_listed
        limit, size = scan.limits[query], scan.counts[query, HELD]
        heap, heap_rows = scratch.heaps[query], scratch.heap_rows[query]
        error = np.float32(rule.z * standard_error(group, member, limit * rule.stretch))
        least = near * (1 - ROUNDING) - 1e-35  # Less than this may be lost to underflow.
        bound = np.float32(limit * rule.stretch - least)
        for bundle in range(len(terms)):
            found, spreads = estimates(terms, bundle, group, member)
            lower = multiply_add(spreads, simd.splat(-error, found), found)
            passing = simd.at_most(lower, simd.splat(bound, found))
            if not passing:
                continue
            simd.store(lanes, 0, found)
            simd.store(lanes, BUNDLE, lower)
            while passing:
                lane = simd.lowest_bit(passing)
                passing, slot = passing & (passing - 1), first + bundle * BUNDLE + lane
                if not start <= slot < end or cells.rows[slot] < 0:
                    continue
                estimate, low = lanes[lane], lanes[BUNDLE + lane]
                scratch.pairs[n_listed, 0], scratch.pairs[n_listed, 1] = query, cells.rows[slot]
                scratch.squares[n_listed, 0] = estimate + near
                scratch.squares[n_listed, 1] = low + least
                n_listed += 1
                root = math.sqrt(max(estimate + near + (estimate - low), 0))
                upper = np.float32((root + 2 * scan.roundings[query]) ** 2)
                if rule.k and upper < limit:
                    size = offer(heap, heap_rows, size, upper, np.int8(0))
                    if size == rule.k:
                        limit = np.float64(heap[0])
                        bound = np.float32(limit * rule.stretch - least)
        scan.limits[query], scan.counts[query, HELD] = limit, size
        scan.counts[query, SCANNED] += end - start + BUNDLE
        scan.counts[query, LISTED] += n_listed - before
        if scan.counts[query, LISTED] > rule.most:
            scan.limits[query] = -1
    return n_listed


@kernel
def scan_cells(cells: Cells, scan: Scan, rule: Rule, scratch: Scratch) -> int:
    """List pairs in the scratch space, and count them, or give -1 if they do not fit."""
    n_listed, is_going = 0, True
    while is_going:
        is_going = False
        for query in range(len(scan.queries)):
            if scan.limits[query] >= 0 and not scratch.is_last[query]:
                _plan_sweep(scan, rule, scratch, query)
                is_going = True
        for cell in range(len(cells.centres) if is_going else 0):
            visits, word, count = scratch.visits[cell], 0, np.int64(0)
            while word < len(visits) or count:
                if word == len(visits) or count == GROUP:
                    size = cells.starts[cell + 1] - cells.starts[cell]
                    if n_listed + count * size > len(scratch.pairs):
                        return -1
                    n_listed = _read_cell(cells, cell, count, scan, rule, scratch, n_listed)
                    count = np.int64(0)
                elif visits[word]:
                    query = 64 * word + simd.lowest_bit(visits[word])
                    visits[word] &= visits[word] - 1
                    # A query whose limit has halved since its sweep was planned plans again.
                    if scan.limits[query] >= scratch.planned[query] / 2:
                        enter(scan.queries[query], cells.centres[cell], scratch.group, count)
                        scan.margins[query, cell], scratch.members[count] = np.inf, query
                        scan.counts[query, PROBED] += 1
                        count += 1
                    else:
                        scratch.is_last[query] = False
                else:
                    word += 1
    return n_listed


@kernel
def gather(
    scan: Scan,
    rule: Rule,
    pairs: np.ndarray,
    squares: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    """Sort by query the listed pairs that still have a chance. ``starts`` has two spare zeros."""
    n_kept = 0
    for i in range(len(pairs)):
        query, lower = pairs[i, 0], squares[i, 1]
        is_kept = lower <= scan.limits[query] * rule.stretch
        is_kept &= scan.limits[query] >= 0
        pairs[n_kept, 0], pairs[n_kept, 1], squares[n_kept, 0] = query, pairs[i, 1], squares[i, 0]
        starts[query + 2] += is_kept
        n_kept += is_kept
    for query in range(2, len(starts)):
        starts[query] += starts[query - 1]
    for i in range(n_kept):
        at = starts[pairs[i, 0] + 1]
        rows[at], out[at], starts[pairs[i, 0] + 1] = pairs[i, 1], squares[i, 0], at + 1
