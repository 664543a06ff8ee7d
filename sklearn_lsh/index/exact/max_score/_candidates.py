"""The kernel that takes each query from its lists to the few rows that are worth verifying."""

import math
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.heap import is_worse, offer
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import BUFFER
from sklearn_lsh.index.exact.max_score._blocked_lists import BlockedLists
from sklearn_lsh.index.exact.max_score._bounds import SETS, SPACE, UNIT, gap
from sklearn_lsh.index.exact.max_score._sweep import (
    Layout,
    Shortlist,
    Terms,
    length_at,
    order_terms,
    prune,
    sweep,
)
from sklearn_lsh.metrics._intersection import Table, clear, fetch_row, intersect, scatter

#: Stands in for the limit of a query that the lists cannot answer.
UNANSWERED = -1.0
#: Bounds the error of a score that is summed from float32 directions.
_ROUNDING = 1e-6 * UNIT
#: The steps for each query, each of its columns, and each column and tile.
_QUERY_COST, _COLUMN_COST, _EDGE_COST = 500.0, 120.0, 2.0


class Entries(NamedTuple):
    """Sparse rows as sets, whose ``values`` are empty, or as directions."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class Fitted(NamedTuple):
    """All that is known of the fitted rows."""

    lists: BlockedLists
    layout: Layout
    rows: Entries
    is_signed: bool
    #: The steps to work out one row's whole score.
    score_cost: float


class Scratch(NamedTuple):
    """Room for one query at a time. ``sums``, ``table`` and ``is_listed`` are left clear."""

    terms: Terms
    short: Shortlist
    sums: np.ndarray
    hits: np.ndarray
    table: Table
    places: np.ndarray
    is_listed: np.ndarray


@inline
def _add_unscored(
    layout: Layout, length: float, error: float, limit: float, scratch: Scratch, count: int
) -> int:
    """List the rows that are within ``limit`` with no positive score, or give -1 if too many.

    Among sets and on the sphere they all tie, so only the first k can be wanted.
    """
    short, is_listed, n_scored = scratch.short, scratch.is_listed, count
    for row in short.rows[:n_scored]:
        is_listed[row] = True
    for at in range(layout.n_rows if layout.geometry == SPACE else len(short.best)):
        row, other = (
            (layout.rows[at], layout.lengths[at]) if layout.geometry == SPACE else (at, 1.0)
        )
        is_rising = other * UNIT > length * error  # From here on, longer rows are farther.
        if (
            layout.geometry == SPACE
            and is_rising
            and gap(SPACE, length, other, error, -1.0) > limit
        ):
            break
        if count == len(short.rows):
            count = -1
            break
        short.rows[count], short.lengths[count] = row, other
        short.lower[count], short.upper[count] = -1.0, math.inf
        count += not is_listed[row]
    for row in short.rows[:n_scored]:
        is_listed[row] = False
    return count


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
    geometry, k, n_best, n_scored = fitted.layout.geometry, len(short.best), 0, 0
    # The likeliest rows go first, as they lower the limit that the others have to meet.
    n_likely, last_row = 0, fitted.layout.n_rows
    for i in range(count if k else 0):
        if short.lower[i] + 3 * short.upper[i] <= 4 * limit:
            for array in (short.lengths, short.lower, short.upper):
                array[i], array[n_likely] = array[n_likely], array[i]
            short.rows[i], short.rows[n_likely] = short.rows[n_likely], short.rows[i]
            n_likely += 1
    is_scattered = scatter(scratch.table, columns, count)
    for i in range(-8, count):
        if i + 8 < count and short.lower[i + 8] <= limit:
            simd.prefetch(rows.starts, short.rows[i + 8])
        if 0 <= i + 4 < count and short.lower[i + 4] <= limit:
            fetch_row(rows.starts, rows.columns, short.rows[i + 4])
            simd.prefetch(rows.values, rows.starts[short.rows[i + 4]])
        if i < 0 or is_worse(short.lower[i], short.rows[i], limit, last_row):
            continue
        row = short.rows[i]
        if short.lower[i] != short.upper[i]:
            start, stop = rows.starts[row], rows.starts[row + 1]
            shared = intersect(
                scratch.table, is_scattered, columns, rows.columns[start:stop], places
            )
            score, error, other = np.float64(shared), 0.0, np.float64(stop - start)
            if geometry != SETS:
                score, error, other = 0.0, _ROUNDING, short.lengths[i]
                for j in range(shared):
                    score += UNIT * values[places[0, j]] * rows.values[start + places[1, j]]
            short.lower[i] = gap(geometry, length, other, score + error, -1.0)
            short.upper[i] = gap(geometry, length, other, score - error, 1.0)
            n_scored += 1
        if k and short.upper[i] <= limit:
            n_best = offer(short.best, short.best_rows, n_best, short.upper[i], row)
            if n_best == k:
                limit, last_row = short.best[0], short.best_rows[0]
    if is_scattered:
        clear(scratch.table, columns)
    return prune(short, count, limit, last_row), limit, n_scored


@kernel
def list_candidates(
    fitted: Fitted,
    queries: Entries,
    lengths: np.ndarray,
    slack: float,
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
    layout, k, out = fitted.layout, len(scratch.short.best), 0
    geometry, lists, terms, short = layout.geometry, fitted.lists, scratch.terms, scratch.short
    for query in range(first, len(limits)):
        span = slice(queries.starts[query], queries.starts[query + 1])
        columns, values, length = queries.columns[span], queries.values[span], lengths[query]
        limit, count, is_signed = limits[query], -1, fitted.is_signed
        for value in values:
            is_signed |= np.signbit(value)
        if limit >= 0:
            n_terms = order_terms(lists, columns, values, slack, terms)
            steps[query] += _QUERY_COST + len(columns) * (
                _COLUMN_COST + _EDGE_COST * len(terms.edges)
            )
            error = 0.0 if geometry == SETS else math.sqrt(n_terms) + 1
            if k:  # The k shortest rows are no farther than this.
                least = -error - UNIT * is_signed
                limit = (
                    1.0
                    if geometry == SETS
                    else gap(geometry, length, length_at(layout, k - 1), least, 1.0)
                )
            count, limit, cost = sweep(
                lists,
                layout,
                terms,
                n_terms,
                length,
                is_signed,
                limit,
                scratch.sums,
                scratch.hits,
                short,
            )
            steps[query] += cost
            are_apart_wanted = (
                geometry != SPACE and gap(geometry, length, 1.0, error, -1.0) <= limit
            )
            if are_apart_wanted and (is_signed or k == 0):
                count = -1
            elif count >= 0 and (are_apart_wanted or geometry == SPACE):
                count = _add_unscored(layout, length, error, limit, scratch, count)
        if count >= 0:
            count, limit, n_scored = _rescore(
                fitted, columns, values, length, limit, scratch, count
            )
            steps[query] += n_scored * fitted.score_cost
        for i in range(count):
            rows[out + i] = short.rows[i]
        limits[query], out = limit if count >= 0 else UNANSWERED, out + max(count, 0)
        starts[query - first + 1] = out
        if out >= BUFFER:
            return query - first + 1
    return len(limits) - first
