"""Pairs of rows as stretches of equal length, so that one kernel serves both layouts.

Of sparse rows only the shared columns are written out. What just one of them holds is folded into
a single number, from the row's total, so a long row costs little more than a short one.
"""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.jit import float_kernel, inline, kernel
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows, Rows, SparseRows, count_below, frozen, miss_rate
from sklearn_lsh.metrics._intersection import (
    Table,
    clear,
    fetch_row,
    intersect,
    scatter,
    scratch_for,
)

#: How the values that just one row has are folded: not at all, or into their number, their sum
#: or the sum of their squares.
UNFOLDED, COUNT, SUM, SQUARES = range(-1, 3)
#: The values, and the pairs, that are aligned at a time.
_CHUNK = 2**15
#: A difference of totals is trusted if it is at least this share of them.
_LEAST_REST = 1 / 16
_SAFE = 2.0**-500


class Aligned(NamedTuple):
    """Pair ``i`` compares ``lengths[i]`` values from ``left_at[i]`` and from ``right_at[i]``.

    Columns that are zero on both sides may be missing.
    """

    left: np.ndarray
    right: np.ndarray
    left_at: np.ndarray
    right_at: np.ndarray
    lengths: np.ndarray


class Compared(NamedTuple):
    """What a function made of each pair, and what it was not shown."""

    values: np.ndarray
    #: The ``COUNT`` or ``SQUARES`` of the values that were left out of each row. A ``SUM`` is
    #: shown to the function, as one more column.
    left_rest: Any = 0.0
    right_rest: Any = 0.0
    #: The pairs that are known to share no column.
    is_disjoint: Any = False


class _Side(NamedTuple):
    """Sparse rows, with each one folded whole."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    totals: np.ndarray


@inline
def _term(value: float, fold: int) -> float:
    return (np.float64(value) if fold >= SUM else 1.0) * (value if fold == SQUARES else 1.0)


@float_kernel
def _fold_rows(starts: np.ndarray, values: np.ndarray, fold: int, out: np.ndarray) -> None:
    for row in range(len(out)):
        own, total = values[starts[row] : starts[row + 1]], 0.0
        for i in range(len(own)):
            total += _term(own[i], fold)
        out[row] = total


_SIDES: weakref.WeakKeyDictionary[SparseRows, dict[int, _Side]] = weakref.WeakKeyDictionary()


def _side(rows: SparseRows, fold: int) -> _Side:
    """Fold the rows once, however many calls compare them."""
    known = _SIDES.setdefault(rows, {})
    if fold not in known:
        side = _Side(rows.starts, rows.columns, rows.weights, np.empty(len(rows)))
        for block in rows.blocks(2**24):
            _fold_rows(rows.starts[block.start :], side.values, fold, side.totals[block])
        known[fold] = side
    return known[fold]


@inline
def _rest(values: np.ndarray, places: np.ndarray, total: float, held: float, fold: int) -> float:
    """Fold the values that are not at ``places``, or give NaN if that cannot be done."""
    if len(places) == len(values):
        return 0.0
    rest = total - held
    if not rest > _LEAST_REST * total:
        rest, passed = 0.0, 0
        for i in range(len(values)):
            is_shared = passed < len(places) and places[passed] == i
            rest += 0.0 if is_shared else _term(values[i], fold)
            passed += is_shared
    return rest if fold != UNFOLDED and _SAFE < rest < 1 / _SAFE else np.nan


@inline
def _write_rest(values: np.ndarray, places: np.ndarray, own: np.ndarray, other: np.ndarray) -> int:
    """Write the values that are not at ``places``, each against a zero, and count them."""
    passed = 0
    for i in range(len(values)):
        if passed < len(places) and places[passed] == i:
            passed += 1
        else:
            own[i - passed], other[i - passed] = values[i], 0.0
    return len(values) - passed


@kernel
def _align(
    a: _Side,
    b: _Side,
    pairs: Pairs,
    fold: int,
    table: Table,
    places: np.ndarray,
    first: int,
    sides: np.ndarray,
    at: np.ndarray,
    rests: np.ndarray,
) -> int:
    """Align a chunk of the pairs, from ``first`` on, and give the pair that comes next.

    Pair ``first + i`` ends at ``at[i + 1]`` of both ``sides``. The rows of ``rests`` are the last
    three fields of :class:`Compared`.
    """
    last, left, right, out = len(pairs.rows) - 1, sides[0], sides[1], 0
    for query in range(count_below(pairs.starts, first + 1) - 1, len(pairs.starts) - 1):
        span = slice(a.starts[query], a.starts[query + 1])
        own_columns, own = a.columns[span], a.values[span]
        pair, stop = max(pairs.starts[query], first), pairs.starts[query + 1]
        is_scattered = scatter(table, own_columns, stop - pair)
        while pair < stop and out + pair - first < _CHUNK:
            simd.prefetch(b.starts, pairs.rows[min(pair + 8, last)])
            coming, row = pairs.rows[min(pair + 4, last)], pairs.rows[pair]
            simd.prefetch(b.totals, coming)
            fetch_row(b.starts, b.columns, coming)
            fetch_row(b.starts, b.values, coming)
            span = slice(b.starts[row], b.starts[row + 1])
            count = intersect(table, is_scattered, own_columns, b.columns[span], places)
            other, in_own, in_other = b.values[span], places[0][:count], places[1][:count]
            x = y = 0.0
            for i in range(count):
                p, q = own[np.uint64(in_own[i])], other[np.uint64(in_other[i])]
                left[np.uint64(out + i)], right[np.uint64(out + i)] = p, q
                x, y = x + _term(p, fold), y + _term(q, fold)
            out += count
            x = _rest(own, in_own, a.totals[query], x, fold)
            y = _rest(other, in_other, b.totals[row], y, fold)
            if np.isnan(x + y):
                out += _write_rest(own, in_own, left[out:], right[out:])
                out += _write_rest(other, in_other, right[out:], left[out:])
                x = y = 0.0
            elif fold == SUM:
                # The order does not depend on which row is the query, and so nor does rounding.
                swap = np.int64(x > y if x != y else a.totals[query] > b.totals[row])
                left[out + swap], right[out + swap] = x, 0.0
                left[out + 1 - swap], right[out + 1 - swap] = 0.0, y
                out, x, y = out + 2, 0.0, 0.0
            rests[0, pair], rests[1, pair] = x, y
            rests[2, pair] = count == 0 and len(own) + len(other) > 0
            pair += 1
            at[pair - first] = out
        if is_scattered:
            clear(table, own_columns)
        if pair < stop:
            return pair
    return last + 1


def compare_folded(
    fold: int,
    function: Callable[..., Any],
    queries: Rows,
    rows: Rows,
    pairs: Pairs,
    *per_pair: np.ndarray,
) -> Compared:
    """Call ``function(aligned, *per_pair, out)`` on chunks of the pairs, and give all ``out``."""
    out = np.empty(len(pairs.rows))

    def call(aligned: Aligned, chunk: slice) -> None:
        function(aligned, *(array[chunk] for array in per_pair), out[chunk])

    if isinstance(queries, DenseRows) and isinstance(rows, DenseRows):
        width, owners = rows.n_features, pairs.queries
        flat = frozen(queries.values, rows.values.dtype.type if _is_narrow(queries) else float)
        for chunk in even_blocks(len(out), 2**21 / width):
            offsets = owners[chunk] * width, pairs.rows[chunk] * width
            lengths = np.full(len(offsets[0]), width)
            call(Aligned(flat.ravel(), rows.values.ravel(), *offsets, lengths), chunk)
        return Compared(out)

    a, b = queries.to_sparse(), rows.to_sparse()
    sizes, other_sizes = a.sizes, b.starts[pairs.rows + 1] - b.starts[pairs.rows]
    given = _side(a, fold), _side(b, fold), pairs, fold, *scratch_for(sizes, b.n_features)
    longest = int(sizes.max(initial=0) + other_sizes.max(initial=0)) + 2
    sides = np.empty((2, min(_CHUNK, longest * len(out)) + longest))
    at, rests = np.zeros(min(_CHUNK, len(out)) + 1, dtype=np.int64), np.empty((3, len(out)))
    first = 0
    while first < len(out):
        stop = _align(*given, first, sides, at, rests)
        starts = at[: stop - first]
        lengths = at[1 : stop - first + 1] - starts
        call(
            Aligned(frozen(sides[0]), frozen(sides[1]), starts, starts, lengths), slice(first, stop)
        )
        first = stop
    return Compared(out, rests[0], rests[1], rests[2] > 0)


def compare(
    function: Callable[..., Any], queries: Rows, rows: Rows, pairs: Pairs, *per_pair: np.ndarray
) -> np.ndarray:
    """Like :func:`compare_folded`, but the function sees every column that either row has."""
    return compare_folded(UNFOLDED, function, queries, rows, pairs, *per_pair).values


def _is_narrow(queries: DenseRows) -> bool:
    """Tell whether queries can take the fitted rows' type without losing digits."""
    return queries.values.dtype == np.float32


def merge_cost(rows: Rows) -> float:
    """Estimate the work of fetching and aligning one pair, and of summing a simple term."""
    size = rows.mean_size
    if isinstance(rows, SparseRows):
        return 60 + 3.7 * size + miss_rate(12 * size * len(rows)) * (100 + 1.3 * size)
    n_bytes = size * rows.values.itemsize
    return 30 + 0.1 * size + 0.045 * n_bytes + miss_rate(rows.values.nbytes) * (35 + 0.08 * n_bytes)
