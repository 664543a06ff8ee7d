"""Exact search for mutual information loss, by branch and bound over the leaves of a k-d tree.

The generalised Jensen-Shannon divergence is at least ``gjs_bounds(weight)[0]`` times the squared
Hellinger distance. For masses s ≤ b the loss is then at least b ln(1 + s / b) ‖√P − √Q‖²,
and ln(1 + x) ≥ 2x / (2 + x) turns this, within 4%, into the bound ‖√P − √Q‖² · 2s / (2 + s / b).
It rises with both masses, so a leaf, or tile, is ruled out by its bounding box and its least mass.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.heap import is_worse, offer
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import STEP, mix_array
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import frozen
from sklearn_lsh.index._answers import STEPS, Answers, Request, kth_values, merge
from sklearn_lsh.index._collector import Allowed
from sklearn_lsh.index._costs import KD_TREE
from sklearn_lsh.index._distinct import Distinct, DistinctSearch
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._mil import MutualInformationLoss, shares_and_masses

_TILE = 64
#: When tiles are cut, a factor of e in mass counts as this much distance.
_MASS_SCALE = 0.3
#: The most that float32 can move the distance of two unit vectors, with room to spare.
_ROUNDING = np.float32(3e-7)
#: A k-neighbour scan starts with this many of the nearest tiles, to have a low limit early.
_FIRST_TILES = 4
#: Ratios of masses are cut off at this, to fit float32.
_VAST = 1e30


def partition(vectors: np.ndarray, masses: np.ndarray, size: int) -> list[np.ndarray]:
    """Cut the rows into groups of ``size`` and one smaller, by halving along the widest axis."""
    logs = _MASS_SCALE * np.log(np.maximum(masses, 1e-300))
    axes = np.column_stack([vectors, logs.astype(np.float32)])
    groups, pending = [], [np.arange(len(axes))]
    while pending:
        rows = pending.pop()
        if len(rows) <= size:
            groups.append(rows)
            continue
        widest = axes[rows[:: 1 + len(rows) // 128]].var(axis=0).argmax()
        half = (len(rows) + size) // (2 * size) * size
        rows = rows[np.argpartition(axes[rows, widest], half)]
        pending += [rows[half:], rows[:half]]
    return groups


class MassTiles(NamedTuple):
    """Lane ``i`` of tile ``t`` holds the vector ``vectors[t, :, i]``, of row ``rows[t, i]``."""

    vectors: np.ndarray
    masses: np.ndarray
    #: The last tile is filled up with copies. Their row is -1, as is one that is not allowed.
    rows: np.ndarray
    #: Tile ``t`` lies in the box from ``lows[:, t]`` to ``highs[:, t]``.
    lows: np.ndarray
    highs: np.ndarray
    least_masses: np.ndarray
    #: The tile's least mass over each lane's, as float32 and at least ``8 / _VAST``.
    lightness: np.ndarray

    @classmethod
    def build(cls, vectors: np.ndarray, masses: np.ndarray) -> "MassTiles":
        """Sort float32 vectors into tiles."""
        order = np.concatenate(partition(vectors, masses, _TILE))
        rows = np.pad(order, (0, -len(order) % _TILE), "edge").reshape(-1, _TILE)
        tiles, weights = frozen(vectors[rows].transpose(0, 2, 1)), masses[rows]
        rows.ravel()[len(order) :] = -1
        least = weights.min(axis=1)
        ratios = np.divide(least[:, None], weights, out=np.ones_like(weights), where=weights > 0)
        lightness = np.maximum(ratios, 8 / _VAST).astype(np.float32)
        boxes = tiles.min(axis=2).T, tiles.max(axis=2).T
        return cls(*map(frozen, (tiles, weights, rows, *boxes, least, lightness)))

    def lowest(
        self, vectors: np.ndarray, masses: np.ndarray, k: int, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each query's ``k`` lowest bounds and their rows, the highest of them first."""
        bounds, rows = np.empty((len(masses), k)), np.empty((len(masses), k), dtype=np.int64)
        _lowest(self, frozen(vectors), frozen(masses), self._scratch(), steps, bounds, rows)
        return bounds, rows

    def between(
        self,
        vectors: np.ndarray,
        masses: np.ndarray,
        floors: tuple[np.ndarray, np.ndarray],
        limits: np.ndarray,
        steps: np.ndarray,
    ) -> Iterator[Pairs]:
        """List the rows with a bound up to each query's limit, and past its floor.

        A floor is a bound and a row, as the first column of :meth:`lowest` gives them.
        """
        queries = tuple(map(frozen, (vectors, masses, *floors, limits)))
        arguments = (self, queries, self._scratch(), steps)
        return buffered(lambda *buffer: _between(*arguments, *buffer), len(masses), self.rows.size)

    def _scratch(self) -> tuple[np.ndarray, np.ndarray]:
        """Room for the squared distances of all boxes or of one tile's lanes, and for bounds."""
        return np.empty(max(len(self.rows), _TILE), np.float32), np.empty(len(self.rows))


@inline
def _factor(mass: float, other: float, width: int) -> float:
    """Give the factor of the squared distance, less the rounding of a sum over ``width`` axes."""
    small, big = min(mass, other), max(mass, other, 1e-300)
    return (1 - 1e-7 * (width + 16)) * small * (big / (big + 0.5 * small))


@inline
def _least_square(square: np.float32) -> float:
    """Give the least squared distance that float32 could have rounded to this one."""
    distance = np.float64(max(np.sqrt(square) - _ROUNDING, np.float32(0)))
    return distance * distance


@kernel
def _bound_boxes(
    tiles: MassTiles, vector: np.ndarray, mass: float, squares: np.ndarray, out: np.ndarray
) -> None:
    for tile in range(len(out)):
        squares[tile] = 0
    for axis in range(len(vector)):
        value, lows, highs = vector[axis], tiles.lows[axis], tiles.highs[axis]
        for tile in range(len(out)):
            gap = max(lows[tile] - value, value - highs[tile], np.float32(0))
            squares[tile] += gap * gap
    # A larger allowance than the lanes', so that rounding never lifts a box above one of them.
    for tile in range(len(out)):
        factor = _factor(mass, tiles.least_masses[tile], len(vector) + 1)
        out[tile] = factor * _least_square(squares[tile])


@inline
def _near_lanes(
    tiles: MassTiles, tile: int, vector: np.ndarray, mass: float, limit: float, squares: np.ndarray
) -> int:
    """Write a tile's squared distances; give a bit for each that may be within the limit."""
    start = tile * len(vector) * _TILE
    sums = simd.splat(0.0, simd.load(squares, 0, _TILE))
    for axis in range(len(vector)):
        gaps = simd.load(tiles.vectors, start + axis * _TILE, _TILE) - simd.splat(
            vector[axis], sums
        )
        sums += gaps * gaps
    simd.store(squares, 0, sums)
    # At masses m and n the bound is within the limit if the square is at most the larger of
    # limit * (1 / m + 1 / 2n) and limit * (1 / 2m + 1 / n). The slack covers all rounding.
    least = tiles.least_masses[tile]
    slack = 1.02 + 2e-7 * len(vector)
    own = slack * (limit / mass if limit < 8 * mass else 8.0)
    scale = slack * (limit / least if limit < _VAST * least else _VAST)
    theirs = simd.load(tiles.lightness, tile * _TILE, _TILE) * simd.splat(scale / 2, sums)
    halves = theirs + simd.splat(own / 2 + 1e-11, sums)
    return simd.at_most(sums, halves + theirs) | simd.at_most(
        sums, halves + simd.splat(own / 2, sums)
    )


@inline
def _steps(tiles: MassTiles, n_scanned: int) -> float:
    """Estimate the work of bounding every box, and the lanes of so many tiles."""
    return (4 * len(tiles.rows) + n_scanned * _TILE) * (
        KD_TREE.lane + KD_TREE.axis * len(tiles.lows)
    )


@kernel
def _lowest(
    tiles: MassTiles,
    vectors: np.ndarray,
    masses: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
    steps: np.ndarray,
    bounds: np.ndarray,
    rows: np.ndarray,
) -> None:
    squares, boxes = scratch
    for query in range(len(masses)):
        vector, mass, best, best_rows = vectors[query], masses[query], bounds[query], rows[query]
        _bound_boxes(tiles, vector, mass, squares, boxes)
        size, limit, n_scanned = 0, np.inf, 0
        for turn in range(-min(_FIRST_TILES, len(boxes)), len(boxes)):
            tile = boxes.argmin() if turn < 0 else turn
            if boxes[tile] > limit or boxes[tile] == np.inf:
                continue
            boxes[tile], n_scanned = np.inf, n_scanned + 1
            near = _near_lanes(tiles, tile, vector, mass, limit, squares)
            while near:
                lane, near = simd.lowest_bit(near), near & (near - 1)
                factor = _factor(mass, tiles.masses[tile, lane], len(vector))
                bound, row = factor * _least_square(squares[lane]), tiles.rows[tile, lane]
                if bound <= limit and row >= 0:
                    size = offer(best, best_rows, size, bound, row)
                    limit = best[0] if size == len(best) else np.inf
        steps[query] += _steps(tiles, n_scanned)


@kernel
def _between(
    tiles: MassTiles,
    queries: tuple[np.ndarray, ...],
    scratch: tuple[np.ndarray, np.ndarray],
    steps: np.ndarray,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    vectors, masses, floors, floor_rows, limits = queries
    squares, boxes = scratch
    out = 0
    for query in range(first, len(masses)):
        vector, mass, limit, floor = vectors[query], masses[query], limits[query], floors[query]
        if limit >= floor:
            _bound_boxes(tiles, vector, mass, squares, boxes)
            n_scanned = 0
            for tile in range(len(boxes)):
                if boxes[tile] > limit:
                    continue
                n_scanned += 1
                near = _near_lanes(tiles, tile, vector, mass, limit, squares)
                while near:
                    lane, near = simd.lowest_bit(near), near & (near - 1)
                    factor = _factor(mass, tiles.masses[tile, lane], len(vector))
                    bound, row = factor * _least_square(squares[lane]), tiles.rows[tile, lane]
                    is_new = is_worse(bound, row, floor, floor_rows[query])
                    rows[out] = row
                    out += (bound <= limit) & (row >= 0) & is_new
            steps[query] += _steps(tiles, n_scanned)
        starts[query - first + 1] = out
        if out >= BUFFER:
            return query - first + 1
    return len(masses) - first


#: The rows of lowest bound that are measured first, beyond k, to learn how far to look.
_SPARE = 4


def root_shares(points: Points, width: int) -> np.ndarray:
    """Give the square roots of the rows' distributions, their classes folded into ``width``.

    Merging classes can only lower the Hellinger distance, so the bound still holds.
    """
    shares, _ = shares_and_masses(points)
    if width == shares.n_features:
        return np.sqrt(shares.to_dense().values).astype(np.float32)
    entries = shares.to_sparse().trimmed()
    folded = mix_array(entries.columns.astype(np.uint64) * STEP) % np.uint64(width)
    cells = np.repeat(np.arange(len(points)) * width, entries.sizes) + folded.astype(np.int64)
    sums = np.bincount(cells, entries.weights, len(points) * width)
    return np.sqrt(sums).astype(np.float32).reshape(-1, width)


class MILSearch(DistinctSearch, ExactMethod):
    """Measures the rows of lowest bound, and then all whose bound could still beat them."""

    name = "Branch and bound on a k-d tree"
    filters = True
    build_cost = KD_TREE.build

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        return isinstance(metric, MutualInformationLoss)

    def among(self, allowed: Allowed) -> Self:
        distinct, numbers = self.distinct.among(allowed)
        tiles = self._tiles._replace(rows=frozen(numbers[self._tiles.rows]))
        return self.with_attributes(distinct=distinct, points=distinct.points, _tiles=tiles)

    def __init__(self, metric: Metric, points: Points) -> None:
        self.distinct = Distinct.of(points)
        super().__init__(metric, self.distinct.points)
        rows = self.points.rows
        self._width = min(rows.n_features, max(64, int(4 * rows.mean_size)))
        self._tiles = MassTiles.build(*self._place(self.points))

    def _place(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        return root_shares(points, self._width), shares_and_masses(points)[1]

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        floors = np.full(len(queries), -1.0), np.zeros(len(queries), dtype=np.int64)
        limits = np.full(len(queries), request.radius)
        return self._tiles.between(*self._place(queries), floors, limits, steps)

    def _search_distinct(self, queries: Points, request: Request) -> Answers:
        if not request.k:
            return super()._search_distinct(queries, request)
        placed, steps = self._place(queries), np.zeros(len(queries))
        count = min(request.k + _SPARE, len(self.points))
        bounds, rows = self._tiles.lowest(*placed, count, steps)
        pairs = Pairs(np.arange(len(queries) + 1) * count, rows.ravel())
        first = self.verify_all(queries, [pairs], request)
        expanded = self.distinct.expand(first, request)
        limits = kth_values(expanded.pairs, expanded.distances, request.k)
        # Any further row at 0 has a bound of 0 and a higher number, so k at 0 end the search.
        limits[kth_values(first.pairs, first.distances, request.k) == 0] = -1.0
        groups = self._tiles.between(*placed, (bounds[:, 0], rows[:, 0]), limits, steps)
        answers = merge([first, self.verify_all(queries, groups, request)], request)
        answers.effort[:, STEPS] += steps
        return answers
