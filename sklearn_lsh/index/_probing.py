"""Which cells of an inverted file a query probes: adaptive nprobe, from its own k-th distance.

A row of another cell lies beyond the plane between that cell's centre and the query's nearest.
So a query with the k-th distance d loses nothing by skipping the cells whose plane is over d
away. Few neighbours lie straight across a plane, and it probes those within ``alpha * d``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.parameters import check_real
from sklearn_lsh._utils.rows import starts_of
from sklearn_lsh._utils.state import confirm, require, stored_array
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._stopping_rule import HIDDEN, N_TRIALS

#: With fewer rows than this, calibrating would cost more than it could save.
_LEAST_CALIBRATED = 2048
#: Calibration looks for at most this many neighbours.
_MOST_NEIGHBOURS = 32
#: The share of the allowed misses that the trial without a whole cell may have. Where rows come
#: in large families it is the only trial that looks past them, and part of one may remain.
_HIDDEN_CELL_SHARE = 0.7
_THINNED = 0.7


class Trial(NamedTuple):
    """The nearest rows of some queries in order, their squared distances, and the margins."""

    pairs: Pairs
    squares: np.ndarray
    margins: np.ndarray


class Alphas(NamedTuple):
    """The alpha for the planned number of neighbours, and that for fewer, which is no less."""

    planned: float = 1.0
    fewer: float = 1.0

    def for_k(self, k: int, plan: Plan) -> float:
        """Choose one. A plan is for one neighbour more than the user named."""
        return self.planned if k >= plan.k - 1 else self.fewer

    @classmethod
    def read(cls, cache: dict[str, Any]) -> "Alphas":
        """Check the stored ones."""
        return cls(*(check_real(name, cache["alphas"][name], 0, 1, "(]") for name in cls._fields))


#: ``search(rows, k, hide_cell)`` finds the k nearest of some fitted rows in all cells, or in all
#: but each one's own.
Search = Callable[[np.ndarray, int, bool], Trial]


def thinned_cells(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Mark the cells of which a mask, by blanking ``rows``, has taken well over its usual share.

    A query there has lost its neighbourhood, and is unlike those that alpha was calibrated on.
    """
    counts = np.diff(starts_of(rows >= 0)[starts])
    return counts < _THINNED * np.diff(starts) * counts.sum() / len(rows)


def inverse_gaps(squares: np.ndarray) -> np.ndarray:
    """Turn the squared distances between centres into what :func:`margins` needs."""
    gaps = 2 * np.sqrt(squares, dtype=np.float32)
    return np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps > 0)


def margins(squares: np.ndarray, inverses: np.ndarray, hide_cell: bool = False) -> np.ndarray:
    """Give the squared distance from each query to each cell's plane, from those to the centres.

    A hidden cell is infinitely far, and the next nearest takes its place.
    """
    squares, queries = squares.astype(np.float32, copy=hide_cell), np.arange(len(squares))
    own = nearest = squares.argmin(axis=1)
    if hide_cell:
        squares[queries, own] = squares.max(axis=1) * np.float32(1.01) + 1
        nearest = squares.argmin(axis=1)
    found = squares - squares[queries, nearest, None] * np.float32(1 + 1e-5)  # For rounding.
    np.maximum(found, 0, out=found)
    found *= inverses[nearest]
    with np.errstate(over="ignore"):
        np.square(found, out=found)
    if hide_cell:
        found[queries, own] = np.inf
    return found


def calibrate_alphas(search: Search, cells: np.ndarray, plan: Plan) -> Alphas:
    """Find the least alphas that reach the recall; ``cells`` has the cell of each row.

    Fitted rows stand in for queries. Their neighbours may be copies that a new row would not
    have, so they search again without their nearest rows, and again without their whole cell.
    """
    assert plan.recall
    if len(cells) < _LEAST_CALIBRATED:
        return Alphas()
    k = min(max(plan.k - 1, 1), _MOST_NEIGHBOURS)
    n_trials = min(max(len(cells) // 256, N_TRIALS), 4 * N_TRIALS) * (2 if k < 4 else 1)
    rows, depth = choose_rows(0, "trials", len(cells), n_trials), max(k, 4)
    plain, found = search(rows, 1 + HIDDEN + depth, False), []
    for trial, skipped, target, errors in (
        (plain, 1, plan.recall, 1.0),
        (plain, 1 + HIDDEN, plan.recall, 0.0),  # This is harder than real queries: its own margin.
        (search(rows, depth, True), 0, 1 - _HIDDEN_CELL_SHARE * (1 - plan.recall), 1.0),
    ):
        full = np.flatnonzero(trial.pairs.sizes >= skipped + depth)
        if len(full) < trial.pairs.n_queries / 4:
            return Alphas()
        at = trial.pairs.starts[full, None] + skipped + np.arange(depth)
        needed = trial.margins[full[:, None], cells[trial.pairs.rows[at]]]
        # Each neighbour is the nearest row of a query that lacks those before it.
        squares = np.maximum(trial.squares[at], 1e-30)
        limits = squares[:, np.maximum(np.arange(depth), k - 1)], squares
        found.append([_least_reaching(np.minimum(needed / s, 1), target, errors) for s in limits])
    return Alphas(*np.sqrt(np.maximum(np.max(found, axis=0), 1e-4)).tolist())


def _least_reaching(ratios: np.ndarray, target: float, errors: float) -> float:
    """Give the least bound on the ratios that reaches the target, by so many standard errors."""
    bounds = np.quantile(ratios, np.linspace(target, 1, 32), method="higher")
    recalls = (ratios <= bounds[:, None, None]).mean(axis=2)
    safe = recalls.mean(axis=1) - errors * recalls.std(axis=1) / np.sqrt(len(ratios))
    return float(bounds[(safe >= target).argmax()])


def check_cells(cache: dict[str, Any], n_cells: int, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the stored ``starts`` and ``rows`` of an inverted file, if each row is in one cell."""
    confirm(cache["starts"])
    confirm(cache["rows"])
    starts = stored_array(cache["starts"], "starts", np.int64, n_cells + 1)
    rows = stored_array(cache["rows"], "rows", np.int64, n_rows)
    spans = n_cells and starts[0] == 0 and starts[-1] == n_rows
    require(spans and (starts[1:] >= starts[:-1]).all(), "the cells do not cover the sketches")
    within = rows.min(initial=0) >= 0 and rows.max(initial=-1) < n_rows
    require(within and np.bincount(rows, minlength=n_rows).all(), "a cell is wrong")
    return starts, rows
