"""Which cells of an inverted file a query probes: adaptive nprobe, from its own k-th distance.

A row of another cell lies beyond the plane between that cell's centre and the query's nearest.
So a query with the k-th distance d loses nothing by skipping the cells whose plane is over d
away. Few neighbours lie straight across a plane, and it probes those within ``alpha * d``.

Where many planes are as near, each cell holds fewer of the neighbours. So a query multiplies
a plane's squared distance by the root of its rank, which saves a third of the rows on embeddings.
That rests on the fitted rows, so a query that is farther out than they are goes by planes alone.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import NO_ROWS, Pairs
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
#: The share of the queries that are usual. Each far trial is chosen from ``_POOL`` rows.
_USUAL, _POOL = 0.8, 32
#: The quantiles of the far trials at which the farthest hundredth of the rows begins, and at which
#: queries become foreign.
_FARTHEST, _FAMILIAR = 2 / 3, 0.9
#: How far short of the recall the farthest may be. They are few, so their alpha is noisy.
_LEEWAY = 0.01
#: Fewer queries than this say too little.
_LEAST_STRATUM = 10
#: A row within this share of the squared distance of those behind it may be a near copy.
_COPY = 0.5


class Trial(NamedTuple):
    """The nearest rows of some queries in order, their squared distances, and the margins."""

    pairs: Pairs
    squares: np.ndarray
    margins: Callable[[], np.ndarray]


class Probing(NamedTuple):
    """The squared alphas of usual queries, of far ones, and of those beyond nearly all fitted rows.

    The k-th squared distances at which the last two kinds begin are the ``edges``.
    """

    usual: float = 1.0
    far: float = 1.0
    foreign: float = 1.0
    edges: tuple[float, float] = (0.0, 0.0)
    #: Beyond this k-th squared distance the trials say nothing, so alpha rises towards 1. A query
    #: that needs more rows than its cluster has, for example, finds the rest across the planes.
    familiar: float = np.inf

    def cells(self, planes: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Mark the cells that queries with these margins and k-th squared distances probe."""
        limits = limits[:, None]
        budgets = np.where(limits < self.edges[0], self.usual, self.far) * limits
        is_near = (_crowded(planes) <= budgets) & (planes <= limits)
        is_near = np.where(limits < self.edges[1], is_near, planes <= self.foreign * limits)
        beyond = np.maximum(limits - self.familiar, 0)
        return is_near | (planes * limits < beyond * beyond)


class Alphas(NamedTuple):
    """What calibration found, as it is stored. Format 2 has the first two, for all queries."""

    #: The alpha of foreign queries, for the planned number of neighbours and for fewer.
    planned: float = 1.0
    fewer: float = 1.0
    usual: float = 1.0
    far: float = 1.0
    far_edge: float = 0.0
    foreign_edge: float = 0.0

    def for_k(self, k: int, plan: Plan, is_masked: bool) -> Probing:
        """Choose the rule. A plan is for one neighbour more than the user named."""
        is_tried = k in (plan.k - 1, plan.k) and plan.k <= _MOST_NEIGHBOURS + 1
        familiar = self.foreign_edge or np.inf
        if is_masked or not is_tried:  # Then outliers must not vouch for usual rows that are far.
            familiar = min(familiar, 1.5 * self.far_edge or np.inf)
        if not (is_tried and self.usual and self.far):
            alpha = self.planned if k >= plan.k - 1 else self.fewer
            return Probing(foreign=alpha**2, familiar=familiar)
        edges = self.far_edge, self.foreign_edge
        return Probing(self.usual**2, self.far**2, self.planned**2, edges, familiar)

    @classmethod
    def read(cls, cache: dict[str, Any]) -> "Alphas":
        """Check the stored ones."""
        stored = cls(**cache["alphas"])._asdict().items()
        return cls(*(check_real(name, value, 0, 1e38) for name, value in stored))


#: ``search(rows, k, is_thorough, hide_cell)`` finds the k nearest of some fitted rows: in all cells
#: or only the nearest, and perhaps without each one's own.
Search = Callable[[np.ndarray, int, bool, bool], Trial]


def tried_depth(plan: Plan) -> int:
    """Give the rank of the farthest neighbours that calibration has looked for."""
    return min(plan.k, _MOST_NEIGHBOURS) + HIDDEN


def allowed_in_cells(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Count the rows of each cell that a mask has not blanked."""
    return np.diff(starts_of(rows >= 0)[starts])


def thinned_cells(counts: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Mark the cells of which a mask has taken well over its usual share.

    A query there has lost its neighbourhood, and is unlike those that alpha was calibrated on.
    """
    return counts < _THINNED * np.diff(starts) * counts.sum() / starts[-1]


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


def calibrate_alphas(
    search: Search, cells: np.ndarray, plan: Plan, runner: Runner, trained: np.ndarray = NO_ROWS
) -> Alphas:
    """Find the least alphas that reach the recall; ``cells`` has the cell of each row.

    Fitted rows stand in for queries. Their neighbours may be copies that a new row would not
    have, so they search again without their nearest rows, and again without their whole cell.
    A mean would hide a minority whose neighbours are far, so those rows are sought out and tried
    apart. Rows that the centres were ``trained`` on drew their own towards them, and are avoided.
    """
    assert plan.recall
    if len(cells) < _LEAST_CALIBRATED:
        return Alphas()
    k, recall = min(max(plan.k - 1, 1), _MOST_NEIGHBOURS), plan.recall
    n_trials = min(max(len(cells) // 256, 2 * N_TRIALS), 4 * N_TRIALS) * (2 if k < 4 else 1)
    unseen = np.delete(np.arange(len(cells)), trained if 2 * len(trained) < len(cells) else NO_ROWS)
    rows, depth = unseen[choose_rows(0, "trials", len(unseen), n_trials)], max(k, 4)
    jobs: list[Callable[[], Trial]] = [
        lambda: search(rows, 1 + HIDDEN + depth, True, False),
        lambda: search(_far_rows(search, unseen, 1 + k), 1 + depth, True, False),
        lambda: search(rows[:: n_trials // N_TRIALS], depth, True, True),
    ]
    trials = runner.quiet.map(lambda job: job(), jobs)
    plain, hidden = _needs(trials[0], cells, k, 1 + _n_copies(trials[0]), 1 + HIDDEN)
    (far,), (apart,) = _needs(trials[1], cells, k, 1), _needs(trials[2], cells, k, 0)
    if min(len(plain.kth) / len(rows), len(far.kth) / N_TRIALS, len(apart.kth) / N_TRIALS) < 1 / 4:
        return Alphas()
    farthest = far.where(far.kth >= np.quantile(far.kth, _FARTHEST))
    hardest = [
        (plain, recall, 1.0),
        (hidden, recall, 0.0),  # This is harder than real queries: its own margin.
        (apart, 1 - _HIDDEN_CELL_SHARE * (1 - recall), 1.0),
        (farthest, recall, 1.0),
    ]
    planned = max(_least_reaching(each.planned, *goal) for each, *goal in hardest)
    fewer = max(planned, *(_least_reaching(each.fewer, *goal) for each, *goal in hardest))
    edge = float(np.quantile(plain.kth, _USUAL))
    usual = _least_reaching(plain.crowded[plain.kth < edge], recall, 0.5)
    for_far = max(
        _least_reaching(each.crowded[each.kth >= edge], recall - leeway, 0.0)
        for each, leeway in ((plain, 0.0), (far, 0.0), (farthest, min(_LEEWAY, recall / 2)))
    )
    alphas = np.sqrt([planned, fewer, usual, for_far]).tolist()
    return Alphas._make([*alphas, edge, max(float(np.quantile(far.kth, _FAMILIAR)), edge)])


def _crowded(planes: np.ndarray) -> np.ndarray:
    """Weigh each query's margins by the root of their ranks."""
    weighed, order = np.empty_like(planes), np.argsort(planes, axis=1, kind="stable")
    np.put_along_axis(weighed, order, np.sqrt(np.arange(1, planes.shape[1] + 1)), axis=1)
    with np.errstate(over="ignore"):
        return weighed * planes


def _n_copies(trial: Trial) -> np.ndarray:
    """Count each query's rows, after itself, that are much nearer than those behind them."""
    owners, starts = trial.pairs.queries, trial.pairs.starts
    is_copy = trial.squares < _COPY * trial.squares[starts[owners + 1] - 1]
    return np.clip(np.bincount(owners[is_copy], minlength=len(starts) - 1) - 1, 0, HIDDEN)


def _far_rows(search: Search, rows: np.ndarray, k: int) -> np.ndarray:
    """Choose, among many rows, those whose own cell holds the farthest k-th neighbours."""
    pool = rows[choose_rows(0, "far trials", len(rows), min(_POOL * N_TRIALS, len(rows) // 2))]
    kth = np.empty(len(pool))
    for block in even_blocks(len(pool), 1024):
        pairs, squares, _ = search(pool[block], k, False, False)
        kth[block] = np.append(squares, 0.0)[pairs.starts[1:] - 1] * (pairs.sizes > 0)
    return np.sort(pool[np.argsort(-kth, kind="stable")[:N_TRIALS]])


class _Needs(NamedTuple):
    """For each neighbour of each query, the square of each alpha that finds it."""

    planned: np.ndarray
    fewer: np.ndarray
    crowded: np.ndarray
    kth: np.ndarray

    def where(self, keep: np.ndarray) -> "_Needs":
        return _Needs(*(array[keep] for array in self))


def _needs(trial: Trial, cells: np.ndarray, k: int, *skips: Any) -> Iterator[_Needs]:
    """Read a trial as if so many of each query's nearest rows were not there."""
    depth, planes = max(k, 4), trial.margins()
    crowded = _crowded(planes)
    for skipped in skips:
        full = np.flatnonzero(trial.pairs.sizes >= skipped + depth)
        at = (trial.pairs.starts[:-1] + skipped)[full, None] + np.arange(depth)
        places = full[:, None], cells[trial.pairs.rows[at]]
        # Each neighbour is the nearest row of a query that lacks those before it.
        squares = np.maximum(trial.squares[at], 1e-30)
        limits = squares[:, np.maximum(np.arange(depth), k - 1)]
        planned, fewer = (np.minimum(planes[places] / each, 1) for each in (limits, squares))
        weighed = np.minimum(crowded[places] / limits, np.sqrt(planes.shape[1]))
        yield _Needs(planned, fewer, weighed, squares[:, k - 1])


def _least_reaching(ratios: np.ndarray, target: float, errors: float) -> float:
    """Give the least bound on the ratios that reaches the target, by so many standard errors."""
    if len(ratios) < _LEAST_STRATUM:
        return 0.0
    bounds = np.quantile(ratios, np.linspace(target, 1, 32), method="higher")
    recalls = (ratios <= bounds[:, None, None]).mean(axis=2)
    safe = recalls.mean(axis=1) - errors * recalls.std(axis=1) / np.sqrt(len(ratios))
    return max(float(bounds[(safe >= target).argmax()]), 1e-4)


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
