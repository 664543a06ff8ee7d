"""The kernel that reads the heads of a query's lists, and picks the rows that have a chance.

A row is judged in the list of the first column that it shares with the query. Its score is then
the product of the two values there plus that of the two rests, and so at most the product of the
norms of the two suffixes. Nothing is summed over lists, and no array of all rows is read.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import BUFFER
from sklearn_lsh._utils.simd_tables import convert, multiply_add
from sklearn_lsh.index._collector import Collector, admits
from sklearn_lsh.index._costs import L2_PREFIX, MAX_SCORE
from sklearn_lsh.index.exact._list_search import UNANSWERED, Entries
from sklearn_lsh.index.exact.l2_prefix._scoring import (
    LONGEST,
    ROUNDING,
    Candidates,
    Progress,
    Query,
    forget,
    hash_query,
    is_scored,
    keep_within,
    likeliest_last,
    score,
)
from sklearn_lsh.index.exact.l2_prefix._suffix_lists import (
    BUNDLE,
    BUNDLE_BYTES,
    LARGEST,
    LEVELS,
    REST_NORM,
    SUFFIX_NORM,
    VALUE,
    Order,
    SuffixLists,
    fetch_slots,
    rarest_first,
    row_word,
    signature_bit,
)

#: Each time that so many more rows wait, the likeliest few are scored. The others wait to the end.
_BATCH, _FEW = 32, 4
#: Bounds the rounding of a bound on a score.
_MARGIN = 1e-5
#: A query is given up once it has taken this many times the steps that MaxScore would.
_PATIENCE = 2.0
#: The columns of ``Scratch.tests``.
_PLANE, _MASK, _WEIGHT, _SQUARE = range(4)


class Fitted(NamedTuple):
    """All that is known of the fitted rows."""

    lists: SuffixLists
    rows: Entries
    #: The steps to work out one row's whole score.
    score_cost: float


class Scratch(NamedTuple):
    """Room for one query at a time."""

    order: Order
    #: The sizes of the query's values in that order, and the squared norm of each suffix.
    weights: np.ndarray
    squares: np.ndarray
    #: How each column of the query's rest is looked for in a signature, and what it counts for.
    tests: np.ndarray
    lanes: np.ndarray
    query: Query
    candidates: Candidates

    @classmethod
    def make(cls, n_rows: int, best: Collector) -> "Scratch":
        """Allocate it."""
        weights, squares = np.empty((2, LONGEST + 1))
        tests, lanes = np.empty((LONGEST, 4), np.uint8), np.empty((2, BUNDLE), np.float32)
        candidates = Candidates.make(n_rows, best)
        return cls(Order.make(LONGEST), weights, squares, tests, lanes, Query.make(), candidates)


class Head(NamedTuple):
    """The list that is being read, and the query's part in it."""

    start: int
    end: int
    #: The query's value, the norm of its suffix, and the units of its tests.
    weight: float
    norm: float
    unit: float
    square_unit: float


@inline
def _needed(limit: float) -> float:
    """Give the least bound on a score that leaves a row a chance of this gap."""
    return 1 - limit / 2 - _MARGIN


@inline
def _read_query(
    lists: SuffixLists, columns: np.ndarray, values: np.ndarray, scratch: Scratch
) -> tuple[int, bool]:
    """Order a query's columns. Count those with a list, and tell if a score can be negative."""
    order, is_signed = scratch.order, lists.is_signed
    n_terms = rarest_first(lists, columns, order)
    scratch.squares[n_terms] = 0.0
    for term in range(n_terms - 1, -1, -1):
        value: float = np.float64(values[order.places[term]])
        scratch.weights[term], is_signed = abs(value), is_signed | (value < 0)
        scratch.squares[term] = scratch.squares[term + 1] + value * value
    return n_terms, is_signed


@inline
def _fetch_bundle(lists: SuffixLists, bundle: int) -> None:
    for line in range(0, BUNDLE_BYTES, 64):
        simd.prefetch(lists.planes, bundle * BUNDLE_BYTES + line)


@inline
def _open(lists: SuffixLists, scratch: Scratch, term: int, n_terms: int) -> Head:
    """Start on a list. The weights of the query's rest, and their squares, are rounded up."""
    order, total, room = scratch.order, 0.0, LEVELS - (n_terms - term)
    slot = order.slots[order.places[term]]
    coming = order.slots[order.places[min(term + 1, n_terms - 1)]]
    start, end = lists.starts[slot], lists.starts[slot + 1]
    _fetch_bundle(lists, min(start + BUNDLE, end - 1) // BUNDLE)
    _fetch_bundle(lists, lists.starts[coming] // BUNDLE)
    for later in range(term + 1, n_terms):
        total += scratch.weights[later]
    unit, square_unit = total / room + 1e-30, scratch.squares[term + 1] / room + 1e-30
    for later in range(term + 1, n_terms):
        bit = signature_bit(order.slots[order.places[later]])
        test, weight = scratch.tests[later], scratch.weights[later]
        test[_PLANE], test[_MASK] = bit >> 3, 1 << (bit & 7)
        test[_WEIGHT] = int(weight / unit) + 1
        test[_SQUARE] = int(weight * weight / square_unit) + 1
    norm = math.sqrt(scratch.squares[term])
    return Head(start, end, scratch.weights[term], norm, unit, square_unit)


@inline
def _is_over(lists: SuffixLists, head: Head, bundle: int, needed: float) -> bool:
    """Tell whether the entries of a list from a bundle on all have too short a suffix."""
    if bundle * BUNDLE >= head.end:
        return True
    at = bundle * BUNDLE_BYTES + SUFFIX_NORM * BUNDLE + max(head.start - bundle * BUNDLE, 0)
    return head.end - head.start > BUNDLE and lists.planes[at] * head.norm < needed * LEVELS


@inline
def _plane(lists: SuffixLists, bundle: int, plane: int) -> Any:
    return simd.load(lists.planes, bundle * BUNDLE_BYTES + plane * BUNDLE, BUNDLE)


@inline
def _match(lists: SuffixLists, bundle: int, tests: np.ndarray) -> Any:
    """Sum the weights, and their squares, of the columns that each signature of a bundle allows."""
    weights = squares = simd.splat(0, _plane(lists, bundle, 0))
    for i in range(len(tests)):
        mask = simd.splat(tests[i, _MASK], weights)
        has = simd.equal(_plane(lists, bundle, tests[i, _PLANE]) & mask, mask)
        weights += has & simd.splat(tests[i, _WEIGHT], mask)
        squares += has & simd.splat(tests[i, _SQUARE], mask)
    return convert(weights, np.float32), convert(squares, np.float32)


@inline
def _filter(
    lists: SuffixLists,
    head: Head,
    bundle: int,
    tests: np.ndarray,
    needed: float,
    scratch: Scratch,
    n_waiting: int,
) -> int:
    """Append the rows of a bundle whose bound reaches ``needed``, and give how many now wait.

    Two rests have a product of at most the query's shared weight times the row's largest value,
    and at most the norm of the query's shared part times that of the row's rest.
    """
    lanes, candidates, at = scratch.lanes, scratch.candidates, bundle * BUNDLE_BYTES
    shared, squares = _match(lists, bundle, tests)
    own = convert(_plane(lists, bundle, VALUE), np.float32) * simd.splat(head.weight, shared)
    largest = convert(_plane(lists, bundle, LARGEST), np.float32)
    bounds = multiply_add(shared * simd.splat(head.unit, own), largest, own)
    near = simd.at_most(simd.splat(needed * LEVELS, own), bounds)
    if near:
        simd.store(lanes, 0, bounds)
        simd.store(lanes, BUNDLE, squares)
    while near:
        lane, near = simd.lowest_bit(near), near & (near - 1)
        entry, rest = bundle * BUNDLE + lane, math.sqrt(lanes[1, lane] * head.square_unit)
        bound = rest * lists.planes[at + REST_NORM * BUNDLE + lane]
        bound += head.weight * lists.planes[at + VALUE * BUNDLE + lane]
        bound = min(bound, lanes[0, lane]) * (1 / LEVELS)
        candidates.waiting[n_waiting] = lists.words[row_word(entry)]
        candidates.bounds[n_waiting] = 2 - 2 * (bound + _MARGIN)
        is_near = (head.start <= entry) & (entry < head.end) & (bound >= needed)
        n_waiting += is_near and admits(candidates.best, candidates.waiting[n_waiting])
    return n_waiting


@inline
def _max_score_cost(scratch: Scratch, n_terms: int, n_rows: int) -> float:
    """Estimate the steps that MaxScore would take."""
    steps = 8000 + 800 * len(scratch.candidates.best.rows) + MAX_SCORE.scan * n_rows
    for size in scratch.order.sizes[:n_terms]:
        steps += min(MAX_SCORE.entry * size, MAX_SCORE.dense * n_rows) + 300
    return steps


@inline
def _read_lists(
    fitted: Fitted, n_terms: int, limit: float, scratch: Scratch
) -> tuple[int, float, float]:
    """Score every row that shares a column and may be within ``limit``, which a full heap lowers.

    Give their number, the last limit or ``UNANSWERED``, and the steps.
    """
    lists, candidates, k = fitted.lists, scratch.candidates, len(scratch.candidates.best.rows)
    most = _PATIENCE * _max_score_cost(scratch, n_terms, len(fitted.rows.starts) - 1)
    progress, n_waiting, steps = Progress(0, 0, limit), 0, 0.0
    head, term, bundle, n_last = Head(0, 0, 0.0, 0.0, 0.0, 0.0), -1, 0, k + _FEW
    while term < n_terms or n_waiting:
        needed, first = _needed(progress.limit), n_waiting
        while term < n_terms and n_waiting - first < _BATCH + k:
            if not _is_over(lists, head, bundle, needed):
                _fetch_bundle(lists, min(bundle + 2, (head.end - 1) // BUNDLE))
                tests = scratch.tests[term + 1 : n_terms]
                n_waiting = _filter(lists, head, bundle, tests, needed, scratch, n_waiting)
                bundle, steps = bundle + 1, steps + L2_PREFIX.block + L2_PREFIX.test * len(tests)
            elif term + 1 < n_terms and math.sqrt(scratch.squares[term + 1]) >= needed:
                head, term = _open(lists, scratch, term + 1, n_terms), term + 1
                bundle, steps = head.start // BUNDLE, steps + L2_PREFIX.list
            else:
                term = n_terms
        steps += L2_PREFIX.waiting * (n_waiting - first)
        count = k + _FEW if progress.n_best < k else k // 4 + _FEW
        is_full = progress.n_scored + n_waiting + 2 * k + _BATCH + BUNDLE > len(candidates.waiting)
        if term == n_terms or is_full:
            n_waiting, first = keep_within(candidates, n_waiting, progress.limit), 0
            is_full = 2 * (progress.n_scored + n_waiting) > len(candidates.waiting)
            count, n_last = n_last, 4 * n_last if term == n_terms else n_last
        # Once the limit has settled, all that wait are scored. For a radius they are mostly wanted.
        is_settled = not k or count > len(candidates.likeliest)
        first = first if is_settled else likeliest_last(candidates, first, n_waiting, count)
        if is_full or steps + fitted.score_cost * (n_waiting - first) > most:
            return progress.n_scored, UNANSWERED, steps
        before, rows, n_waiting = progress.n_scored, candidates.waiting[first:n_waiting], first
        progress = score(fitted.rows, scratch.query, rows, candidates, progress)
        steps += fitted.score_cost * (progress.n_scored - before)
        for gap in candidates.gaps[before : 0 if k else progress.n_scored]:
            most += 2 * fitted.score_cost * (gap <= limit)  # Any search pays for what it finds.
    return progress.n_scored, progress.limit, steps


@kernel
def list_candidates(
    fitted: Fitted,
    queries: Entries,
    scratch: Scratch,
    limits: np.ndarray,
    steps: np.ndarray,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the rows whose gap may be within each query's limit, or among its k least.

    ``limits`` ends as the gap up to which all rows were listed, or as ``UNANSWERED``.
    """
    candidates, k, out = scratch.candidates, len(scratch.candidates.best.rows), 0
    for i in range(first, len(limits)):
        span, limit, n_scored = slice(queries.starts[i], queries.starts[i + 1]), limits[i], 0
        columns, values = queries.columns[span], queries.values[span]
        coming = queries.columns[span.stop : queries.starts[min(i + 2, len(limits))]]
        fetch_slots(fitted.lists, coming[:LONGEST])
        if limit != UNANSWERED and (k or _needed(limit) > 0):
            n_terms, is_signed = _read_query(fitted.lists, columns, values, scratch)
            hash_query(columns, values, scratch.query)
            limit = 2 + 2 * ROUNDING if k else limit
            n_scored, limit, cost = _read_lists(fitted, n_terms, limit, scratch)
            forget(scratch.query, len(columns))
            steps[i] += cost + L2_PREFIX.query + L2_PREFIX.column * len(columns)
            limit = UNANSWERED if is_signed and _needed(limit) <= 0 else limit
        else:
            limit = UNANSWERED
        # Rows that share no column all tie, so only the first k can be wanted.
        for row in candidates.best.lowest[: k if _needed(limit) <= 0 else 0]:
            rows[out] = row
            out += 1 - is_scored(candidates, row)
        for j in range(n_scored):
            rows[out], candidates.is_scored[candidates.scored[j] >> 3] = candidates.scored[j], 0
            out += candidates.gaps[j] <= limit
        limits[i], starts[i - first + 1] = limit, out
        if out >= BUFFER:
            return i - first + 1
    return len(limits) - first
