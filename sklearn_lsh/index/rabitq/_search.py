"""An inverted file of RaBitQ codes (Gao and Long, "RaBitQ: Quantizing High-Dimensional Vectors
with a Theoretical Error Bound for Approximate Nearest Neighbor Search").

This is SimHash of each row about its own cell's centre. The query is not reduced to signs, and
the error of an estimate is known, so the search stops by its own k-th distance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import ndtri

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import Pairs, buffered
from sklearn_lsh._utils.rows import DenseRows, Rows, frozen, starts_of
from sklearn_lsh._utils.state import confirm, stored_array
from sklearn_lsh.index._answers import Answers, Request, select
from sklearn_lsh.index._collector import Allowed
from sklearn_lsh.index._costs import RABITQ
from sklearn_lsh.index._method import ApproximateMethod, Draft
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._probing import (
    Alphas,
    Trial,
    calibrate_alphas,
    check_cells,
    inverse_gaps,
    margins,
    thinned_cells,
)
from sklearn_lsh.index._stopping_rule import (
    Shortlist,
    are_new,
    bit_recall,
    is_few,
    most_candidates,
    spread,
)
from sklearn_lsh.index.rabitq._codes import BUNDLE, Codes, bundled, quantise
from sklearn_lsh.index.rabitq._fast_scan import MAX_WIDTH, ROUNDING, Scan, Scratch, fast_scan
from sklearn_lsh.index.rabitq._kmeans import Centres
from sklearn_lsh.index.rabitq._rotation import rotate, rotated_width
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._embedding import EUCLIDEAN

if TYPE_CHECKING:
    from sklearn_lsh.planning._sample import Sample

_TRAINING_ROWS_PER_CELL = 24
_MAX_CELLS = 2048
#: Rows with fewer values than this stay in the cache, in whatever order the queries come.
_CACHED_VALUES = 2**22
#: The limit of a query that has found nothing yet; float32 holds it.
_UNLIMITED = 1e38
#: The share of the rows that k neighbours are expected to need scanned, before there are cells.
_SCANNED_SHARE = 0.15


def _n_cells(rows: Rows) -> int:
    """Wide rows get fewer cells: comparing with a centre costs as much as scanning ten rows."""
    per_root = min(1.5, 320 / rows.n_features)
    return min(max(round(per_root * np.sqrt(len(rows)) / 16) * 16, 1), _MAX_CELLS)


def _rotated(hasher: Any, points: Points) -> np.ndarray:
    """Give the points as the codes see them, in units of the hasher's ``lift_``."""
    rows = points.rows if hasher._family == EUCLIDEAN else points.vectors
    assert rows is not None
    return rotate(rows.to_dense().values, hasher.centre_, 1 / hasher.lift_, hasher._seed)


@dataclass(frozen=True, eq=False)
class IVFRaBitQ(ApproximateMethod):
    """Proposes the rows whose estimated distance leaves them a chance."""

    name = "IVF-RaBitQ"
    algorithm = "sketch"
    filters = True

    codes: Codes
    centres: Centres
    inverses: np.ndarray
    alphas: Alphas
    #: Under a mask, the cells whose queries search with an alpha of 1.
    thinned: Any = None

    @classmethod
    def draft(cls, sample: "Sample", to_beat: float) -> Draft | None:
        rows, k, recall = sample.points.rows, sample.request.k, sample.goal.recall
        if not cls.may_suit(hasher := sample.hasher("sketch"), rows):
            return None
        width, scanned = rotated_width(rows.n_features), sample.n_rows * _SCANNED_SHARE
        searching = (
            cls.scan_cost(width, scanned if k else 3 * scanned, 8 * k) + k * sample.pair_cost
        )

        def build() -> "IVFRaBitQ":
            plan = Plan("sketch", recall, recall, sample.coder(hasher, width), k=k)
            return cls.build(sample.metric, sample.points, plan, sample.runner)

        return Draft(2 * cls.build_cost(rows) + searching, build)

    @classmethod
    def follows(cls, plan: Plan) -> bool:
        """Its hasher is the centred SimHash of dense rows that are not too wide."""
        hasher: Any = plan.coder.hasher if plan.coder and super().follows(plan) else None
        centre = hasher.centre_ if getattr(hasher, "_is_centered", False) else None
        return centre is not None and len(centre) <= MAX_WIDTH

    @staticmethod
    def may_suit(hasher: Any, rows: Rows) -> bool:
        """Tell whether a hasher will suit once it is fitted to these rows."""
        is_dense = isinstance(rows, DenseRows) and rows.n_features <= MAX_WIDTH
        return is_dense and getattr(hasher, "_is_centered", False)

    @staticmethod
    def scan_cost(width: int, scanned: Any, refined: Any) -> Any:
        """Count the steps to scan the signs of some rows, and to read the 8-bit values of some."""
        per_scanned, per_refined = (
            RABITQ.scan + RABITQ.sign * width,
            RABITQ.refine + RABITQ.byte * width,
        )
        return scanned * per_scanned + refined * per_refined

    @staticmethod
    def build_cost(rows: Rows) -> float:
        """Estimate the steps to index a row, which are also the least that a query takes."""
        per_coordinate = RABITQ.rotate + RABITQ.centre * _n_cells(rows)
        return RABITQ.row + rotated_width(rows.n_features) * per_coordinate

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> Self:
        assert plan.coder and plan.recall
        hasher, n_rows, n_cells = plan.coder.hasher, len(points), _n_cells(points.rows)
        chosen = choose_rows(0, "cells", n_rows, _TRAINING_ROWS_PER_CELL * n_cells)
        sample = [_rotated(hasher, points[chosen[b]]) for b in even_blocks(len(chosen), 512)]
        centres, width = Centres.train(np.vstack(sample), n_cells, runner), sample[0].shape[1]
        del sample
        values, signs = np.empty((n_rows, width), np.int8), np.empty((n_rows, width // 8), np.uint8)
        cells, (terms, factors) = np.empty(n_rows, np.int64), np.empty((2, n_rows, 2), np.float32)

        def encode(block: slice) -> None:
            rotated = _rotated(hasher, points[block])
            cells[block] = centres.nearest(rotated)
            parts = (array[block] for array in (cells, values, terms, signs, factors))
            quantise(rotated, centres.values, *parts)

        blocks = even_blocks(n_rows, 2**19 / (width + n_cells))
        runner.for_size(n_rows * cls.build_cost(points.rows)).map(encode, blocks, "Hashing")
        order = np.argsort(cells.astype(np.uint16), kind="stable")
        starts = starts_of(np.bincount(cells, minlength=len(centres)))
        signs, factors = bundled(signs, order), bundled(factors, order)
        arrays = starts, order, signs, factors, values.take(order, axis=0), terms[order]
        method = cls(metric, points, plan, *_structure(arrays, centres), Alphas())
        return replace(method, alphas=calibrate_alphas(method._trial, cells, plan))

    def cache(self) -> dict[str, Any]:
        cells = {"centres": self.centres.values, "alphas": self.alphas._asdict()}
        return {"kind": "rabitq-1", **self.codes._asdict(), **cells}

    @classmethod
    def read_cache(cls, cache: dict[str, Any], plan: Plan, n_rows: int) -> tuple[Any, ...] | None:
        if cache.get("kind") != "rabitq-1" or plan.coder is None:
            return None
        width, n_bundles = rotated_width(len(plan.coder.hasher.centre_)), -(-n_rows // BUNDLE)
        # Any bits will do in the two large arrays, so a mapped file's are not read.
        for name in ("centres", "factors", "terms"):
            confirm(cache[name])
        centres = stored_array(cache["centres"], "centres", np.float32, None, width)
        arrays = (
            *check_cells(cache, len(centres), n_rows),
            stored_array(cache["signs"], "signs", np.uint8, n_bundles, width // 8, BUNDLE),
            stored_array(cache["factors"], "factors", np.float32, n_bundles, 2, BUNDLE),
            stored_array(cache["values"], "values", np.int8, n_rows, width),
            stored_array(cache["terms"], "terms", np.float32, n_rows, 2),
        )
        return *_structure(arrays, Centres(centres)), Alphas.read(cache)

    def among(self, allowed: Allowed) -> Self:
        codes = self.codes._replace(rows=allowed.blank(self.codes.rows))
        thinned = thinned_cells(codes.rows, codes.starts)
        return self.with_attributes(allowed=allowed, codes=codes, thinned=thinned)

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        return np.full(len(queries), is_few(request.k, len(self.points)))

    def schedule(self, queries: Rows, request: Request, runner: Runner) -> np.ndarray | None:
        # Queries of one cell read much the same rows, and fetching those is most of the work.
        if len(queries) < 8 * len(self.centres) or self.codes.values.size < _CACHED_VALUES:
            return None
        if queries is self.points.rows and not self.allowed:
            return self.codes.rows

        def cells(block: slice) -> np.ndarray:
            points = self.metric.prepare(queries[block].to_dense())
            return self.centres.nearest(_rotated(self.coder.hasher, points))

        blocks = even_blocks(len(queries), 2**18 / queries.n_features)
        return np.argsort(np.concatenate(runner.quiet.map(cells, blocks)), kind="stable")

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        # The promise is for each pair, so every cell that the ball touches is scanned.
        scan = self._start(queries, 0, 1.0)
        scan.limits[:] = self._limits(scan.queries, request.radius)
        yield from (pairs for pairs, _ in self._run(scan._replace(most=len(self.points))))
        steps += self._steps(scan) + self.build_cost(self.points.rows)

    def search(self, queries: Points, request: Request) -> Answers:
        if not request.k:
            return super().search(queries, request)
        k = request.k
        if self._is_screened:
            k = min(k + k // 2 + 8, self.n_allowed)  # Such a metric orders the rows otherwise.
        scan = self._start(queries, k, self.alphas.for_k(request.k, self.plan))
        planes, n_queries = scan.margins.copy(), len(queries)
        shortlist = Shortlist(self.metric, queries, self.points, request.k)
        first, squares = self._run_all(scan)
        lower = shortlist.add(first)
        shortlist.steps[:] += self._steps(scan) + self.build_cost(self.points.rows)
        # Those are the nearest in Euclidean space. A metric that it only bounds may reach farther.
        limits, given_up = self._limits(scan.queries, shortlist.radii), first.sizes < request.k
        if lower is not None:
            limits *= self._tightness(first, squares, lower)
        again = np.flatnonzero((limits > scan.limits * 1.001 + 1e-9) & ~given_up)
        if len(again):
            own = scan.queries[again], scan.squares[again], planes[again], limits[again]
            scan = Scan(*own, 0, scan.z, scan.most, scan.counts[again])
            done = 0
            for found, _ in self._run(scan):
                pairs = spread(found, again[done : done + found.n_queries], n_queries)
                shortlist.add(pairs.where(are_new(pairs, first, len(self.points))))
                done += found.n_queries
            shortlist.steps[again] += self._steps(scan)
            given_up[again] = scan.counts[:, -1] > scan.most
        return shortlist.answers(given_up)

    @cached_property
    def _is_screened(self) -> bool:
        return self.metric.screen(self.points[0:1], self.points, Pairs.full(1, 1)) is not None

    def _start(self, queries: Points, k: int, alpha: float, hide_cell: bool = False) -> Scan:
        assert self.plan.recall
        rotated = _rotated(self.coder.hasher, queries)
        squares = np.ascontiguousarray(self.centres.squared_distances(rotated))
        planes = margins(squares, self.inverses, hide_cell)
        factors: Any = alpha**-2
        if self.allowed:
            factors = np.where(self.thinned[squares.argmin(axis=1), None], 1.0, factors)
        planes *= np.float32(factors)
        z, most = float(ndtri(bit_recall(self.plan.recall))), most_candidates(len(self.points), k)
        limits, counts = np.full(len(queries), _UNLIMITED), np.zeros((len(queries), 2), np.int64)
        return Scan(rotated, squares, planes, limits, k, z, 4 * most, counts)

    def _limits(self, rotated: np.ndarray, radii: Any) -> np.ndarray:
        """Give the squared distance, among the codes, of the farthest row within each radius."""
        hasher, lengths = self.coder.hasher, np.sqrt(np.einsum("ij,ij->i", rotated, rotated))
        rounding = 0.0 if hasher._family == EUCLIDEAN else 2.0**-22
        with np.errstate(over="ignore"):
            reaches = (self.metric.reach(radii) + rounding) / hasher.lift_ + ROUNDING * lengths
            return np.minimum(np.square(reaches * (1 + ROUNDING), dtype=np.float64), _UNLIMITED)

    def _tightness(self, pairs: Pairs, squares: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Give the largest share of their bound that each query's rows were seen to need.

        The bound is for the worst pair that could exist. A high recall comes nearer to it.
        """
        assert self.plan.recall
        bounds = np.square(self.metric.reach(distances) / self.coder.hasher.lift_)
        shares = np.clip(squares, 0, bounds) / np.maximum(bounds, 1e-300) + (bounds == 0)
        seen = np.maximum.reduceat(np.append(shares, 0.0), pairs.starts[:-1])
        return seen + (1 - seen) * min(0.005 / (1 - self.plan.recall), 1) ** 2

    def _run(self, scan: Scan) -> Iterator[tuple[Pairs, np.ndarray]]:
        """List rows for groups of queries, with their estimated squared distances."""
        scratch = Scratch.make(scan.queries.shape[1], len(self.points), scan.k)
        fill = partial(fast_scan, self.codes, scan, scratch)
        for starts, words in buffered(fill, len(scan.queries), len(self.points)):
            squares = (words >> 32).astype(np.int32).view(np.float32)
            yield Pairs(starts, words & (2**32 - 1)), squares.astype(np.float64)

    def _run_all(self, scan: Scan) -> tuple[Pairs, np.ndarray]:
        groups, squares = zip(*self._run(scan), strict=True)
        return Pairs.stack(groups), np.concatenate(squares)

    def _steps(self, scan: Scan) -> np.ndarray:
        return self.scan_cost(scan.queries.shape[1], *scan.counts.T)

    def _trial(self, rows: np.ndarray, k: int, hide_cell: bool) -> Trial:
        scan = self._start(self.points[rows], k, 1.0, hide_cell)
        planes = scan.margins.copy()
        return Trial(*select(*self._run_all(scan._replace(z=2.0)), Request(k)), planes)


def _structure(arrays: tuple[np.ndarray, ...], centres: Centres) -> tuple[Codes, Centres, Any]:
    inverses = inverse_gaps(centres.squared_distances(centres.values))
    return Codes(*map(frozen, arrays)), centres, inverses
