"""The kernel that takes each query from its lists to the few rows that are worth verifying."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.heap import is_worse
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import BUFFER
from sklearn_lsh.index._collector import admits, collect
from sklearn_lsh.index._costs import MAX_SCORE
from sklearn_lsh.index.exact._list_search import UNANSWERED, Entries
from sklearn_lsh.index.exact.max_score._blocked_lists import BlockedLists
from sklearn_lsh.index.exact.max_score._bounds import SETS, SPACE, UNIT, gap
from sklearn_lsh.index.exact.max_score._sweep import Layout, Shortlist, prune, sweep
from sklearn_lsh.index.exact.max_score._terms import Query, Terms, read_query
from sklearn_lsh.metrics._intersection import Table, clear, fetch_row, intersect, scatter

#: Bounds the error of a score that is summed from float32 directions.
_ROUNDING = 1e-6 * UNIT


class Fitted(NamedTuple):
    """All that is known of the fitted rows."""

    lists: BlockedLists
    layout: Layout
    rows: Entries


class Scratch(NamedTuple):
    """Room for one query at a time. ``sums``, ``table`` and ``is_listed`` are left clear."""

    terms: Terms
    short: Shortlist
    sums: np.ndarray
    hits: np.ndarray
    table: Table
    places: np.ndarray
    is_listed: np.ndarray
    #: The length of the k-th shortest allowed row.
    kth_length: float


@inline
def _add_unscored(layout: Layout, query: Query, limit: float, scratch: Scratch, count: int) -> int:
    """List the rows that are within ``limit`` with no positive score, or give -1 if too many.

    Among sets and on the sphere they all tie, so only the first k can be wanted.
    """
    short, is_listed, n_scored = scratch.short, scratch.is_listed, count
    for row in short.rows[:n_scored]:
        is_listed[row] = True
    for at in range(layout.n_rows if layout.geometry == SPACE else len(short.best.rows)):
        if layout.geometry != SPACE:
            row, other = short.best.lowest[at], 1.0
        else:
            row, other = np.int64(layout.rows[at]), layout.lengths[at]
            is_rising = other * UNIT > query.length * query.under  # Longer rows are farther still.
            if is_rising and gap(SPACE, query.length, other, query.under, -1.0) > limit:
                break
        if count == len(short.rows):
            count = -1
            break
        short.rows[count], short.lengths[count] = row, other
        short.lower[count], short.upper[count] = -1.0, math.inf
        count += not is_listed[row] and admits(short.best, row)
    for row in short.rows[:n_scored]:
        is_listed[row] = False
    return count


@inline
def _shortlist(
    fitted: Fitted, query: Query, limit: float, scratch: Scratch
) -> tuple[int, float, float]:
    """List all rows that may be wanted. Give their number or -1, the limit, and the steps."""
    layout, terms, short = fitted.layout, scratch.terms, scratch.short
    geometry, k = layout.geometry, len(short.best.rows)
    if k:  # The k shortest rows are no farther than this.
        least = -query.under - UNIT * query.is_signed
        limit = (
            gap(geometry, query.length, scratch.kth_length, least, 1.0) if geometry != SETS else 1.0
        )
    sums, hits = scratch.sums, scratch.hits
    count, limit, steps = sweep(fitted.lists, layout, terms, query, limit, sums, hits, short)
    are_ties = geometry != SPACE and gap(geometry, query.length, 1.0, query.under, -1.0) <= limit
    if are_ties and (query.is_signed or k == 0):
        return -1, limit, steps
    if count >= 0 and (are_ties or geometry == SPACE):
        count = _add_unscored(layout, query, limit, scratch, count)
    return count, limit, steps


@inline
def _rescore(
    fitted: Fitted,
    columns: np.ndarray,
    values: np.ndarray,
    length: float,
    limit: float,
    scratch: Scratch,
    count: int,
) -> tuple[int, float, int]:
    """Narrow the shortlist by whole scores. Give its new size and limit, and the rows scored."""
    short, rows, places = scratch.short, fitted.rows, scratch.places
    geometry, k, n_best, n_scored = fitted.layout.geometry, len(short.best.rows), 0, 0
    # The likeliest rows go first, as they lower the limit that the others have to meet.
    n_likely, last_row = 0, fitted.layout.n_rows
    for i in range(count if k else 0):
        if short.lower[i] + 3 * short.upper[i] <= 4 * limit:
            for array in (short.lengths, short.lower, short.upper):
                array[i], array[n_likely] = array[n_likely], array[i]
            short.rows[i], short.rows[n_likely] = short.rows[n_likely], short.rows[i]
            n_likely += 1
    is_scattered = scatter(scratch.table, columns, count)
    for i in range(-24, count):
        if i + 24 < count and short.lower[i + 24] <= limit:
            simd.prefetch(rows.starts, short.rows[i + 24])
        if 0 <= i + 10 < count and short.lower[i + 10] <= limit:
            fetch_row(rows.starts, rows.columns, short.rows[i + 10])
            simd.prefetch(rows.values, rows.starts[short.rows[i + 10]])
        if i < 0 or is_worse(short.lower[i], short.rows[i], limit, last_row):
            continue
        row = short.rows[i]
        if short.lower[i] != short.upper[i] and (k or short.upper[i] > limit):
            start, stop = rows.starts[row], rows.starts[row + 1]
            shared = intersect(
                scratch.table, is_scattered, columns, rows.columns[start:stop], places
            )
            score, error, other = float(shared), 0.0, float(stop - start)
            if geometry != SETS:
                score, error, other = 0.0, _ROUNDING, short.lengths[i]
                for j in range(shared):
                    score += UNIT * values[places[0, j]] * rows.values[start + places[1, j]]
            short.lower[i] = gap(geometry, length, other, score + error, -1.0)
            short.upper[i] = gap(geometry, length, other, score - error, 1.0)
            n_scored += 1
        if k and short.upper[i] <= limit:
            n_best, limit = collect(short.best, n_best, limit, short.upper[i], row)
            last_row = short.best.rows[0] if n_best == k else last_row
    if is_scattered:
        clear(scratch.table, columns)
    return prune(short, count, limit, last_row), limit, n_scored


@kernel
def list_candidates(
    fitted: Fitted,
    queries: Entries,
    lengths: np.ndarray,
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
    k, n_tiles, out = len(scratch.short.best.rows), len(scratch.terms.edges) - 1, 0
    for i in range(first, len(limits)):
        span, count = slice(queries.starts[i], queries.starts[i + 1]), -1
        columns, values, limit = queries.columns[span], queries.values[span], limits[i]
        if limit != UNANSWERED:
            query = read_query(fitted.lists, columns, values, lengths[i], scratch.terms)
            count, limit, cost = _shortlist(fitted, query, limit, scratch)
            steps[i] += (
                cost
                + MAX_SCORE.query
                + len(columns) * (MAX_SCORE.column + MAX_SCORE.edge * n_tiles)
            )
        if count > k + k // 2 + 2:  # A few more rows cost less to verify than to sort out.
            count, limit, n_scored = _rescore(
                fitted, columns, values, lengths[i], limit, scratch, count
            )
            steps[i] += n_scored * fitted.layout.score_cost
        for j in range(count):
            rows[out + j] = scratch.short.rows[j]
        limits[i], out = limit if count >= 0 else UNANSWERED, out + max(count, 0)
        starts[i - first + 1] = out
        if out >= BUFFER:
            return i - first + 1
    return len(limits) - first
