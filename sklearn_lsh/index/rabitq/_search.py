"""An inverted file (IVF) of RaBitQ codes, searched by products of 8-bit integers.

See Gao and Long, "RaBitQ: Quantizing High-Dimensional Vectors with a Theoretical Error Bound for
Approximate Nearest Neighbor Search". Each row is rotated and coded about its own cell's centre,
here with four bits for each coordinate. The error of an estimate is known, so the search stops by
its own k-th distance, and hardly more than k rows are measured.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import BUFFER, NO_ROWS, Pairs
from sklearn_lsh._utils.rows import DenseRows, Rows, frozen, sizes_of, starts_of
from sklearn_lsh._utils.state import confirm, require, stored_array
from sklearn_lsh.index._answers import Answers, Request, kth_values, select
from sklearn_lsh.index._collector import Allowed
from sklearn_lsh.index._costs import RABITQ
from sklearn_lsh.index._method import ApproximateMethod, Draft
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._probing import (
    Alphas,
    Probing,
    Trial,
    calibrate_alphas,
    check_cells,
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
from sklearn_lsh.index.rabitq._codes import ROUNDING, Codes, quantise
from sklearn_lsh.index.rabitq._kmeans import SAFE, Centres
from sklearn_lsh.index.rabitq._products import BUNDLE
from sklearn_lsh.index.rabitq._rotation import rotate, rotated_width
from sklearn_lsh.index.rabitq._scan import UNLIMITED, Cells, Rule, Scan, Scratch, gather, scan_cells
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._embedding import EUCLIDEAN, embed

if TYPE_CHECKING:
    from sklearn_lsh.planning._sample import Sample

_TRAINING_ROWS_PER_CELL = 40
_MAX_CELLS, _MAX_WIDTH = 2048, 8192
#: The share of the rows that k neighbours are expected to need scanned, before there are cells.
_SCANNED_SHARE = 0.1
#: A metric that the codes only bound orders the rows otherwise. The rows within so many times the
#: k-th squared distance are listed for it, and the nearest k and so many more are screened first.
_STRETCH, _SPARE = 1.25, 4


class _Listed(NamedTuple):
    """Rows with their estimated squared distances; each query's last limit, and its steps."""

    pairs: Pairs
    squares: np.ndarray
    limits: np.ndarray
    steps: np.ndarray


def _n_cells(rows: Rows) -> int:
    """Wide rows get fewer cells, since a row's centre then costs more to find than it saves."""
    per_root = min(1.5, 600 / rows.n_features)
    return min(max(round(per_root * np.sqrt(len(rows)) / BUNDLE) * BUNDLE, 1), _MAX_CELLS)


def _rotated(hasher: Any, rows: Rows) -> np.ndarray:
    """Give the rows as the codes see them, in units of the hasher's ``lift_``."""
    points = embed(rows.to_dense(), hasher._family, np.float32).to_dense()
    return rotate(points.values, hasher.centre_, 1 / hasher.lift_, hasher._seed)


@dataclass(frozen=True, eq=False)
class IVFRaBitQ(ApproximateMethod):
    """Proposes the rows whose estimated distance leaves them a chance."""

    name = "IVF-RaBitQ"
    algorithm = "sketch"
    filters = True

    cells: Cells
    centres: Centres
    alphas: Alphas
    #: Under a mask, the cells whose queries search with an alpha of 1.
    thinned: Any = None

    @classmethod
    def draft(cls, sample: "Sample", to_beat: float) -> Draft | None:
        rows, k, recall = sample.points.rows, sample.request.k, sample.goal.recall
        if not cls.may_suit(hasher := sample.hasher("sketch"), rows):
            return None
        width, share = rotated_width(rows.n_features), _SCANNED_SHARE * (1 if k else 4)
        scanning = cls.scan_cost(width, share * len(rows), 8 * k, share * _n_cells(rows))

        def build() -> "IVFRaBitQ":
            plan = Plan("sketch", recall, recall, sample.coder(hasher, width), k=k)
            return cls.build(sample.metric, sample.points, plan, sample.runner)

        return Draft(2 * cls.build_cost(rows) + scanning + k * sample.pair_cost, build)

    @classmethod
    def follows(cls, plan: Plan) -> bool:
        """Its hasher is the centred SimHash of dense rows that are not too wide."""
        hasher: Any = plan.coder.hasher if plan.coder and super().follows(plan) else None
        centre = hasher.centre_ if getattr(hasher, "_is_centered", False) else None
        return centre is not None and len(centre) <= _MAX_WIDTH

    @staticmethod
    def may_suit(hasher: Any, rows: Rows) -> bool:
        """Tell whether a hasher will suit once it is fitted to these rows."""
        is_dense = isinstance(rows, DenseRows) and rows.n_features <= _MAX_WIDTH
        return is_dense and getattr(hasher, "_is_centered", False)

    @staticmethod
    def scan_cost(width: int, scanned: Any, listed: Any, probed: Any) -> Any:
        """Count the steps to scan some rows, to list some, and to turn to some cells."""
        per_row = RABITQ.scan + RABITQ.product * width
        return scanned * per_row + listed * RABITQ.list + probed * RABITQ.probe * width

    @staticmethod
    def build_cost(rows: Rows) -> float:
        """Estimate the steps to index a row, which are also the least that a query takes."""
        per_coordinate = RABITQ.rotate + RABITQ.product * _n_cells(rows)
        return RABITQ.row + rotated_width(rows.n_features) * per_coordinate

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> Self:
        assert plan.coder and plan.recall
        hasher, rows, n_cells = plan.coder.hasher, points.rows, _n_cells(points.rows)
        n_rows, width = len(rows), rotated_width(rows.n_features)
        n_chosen = min(_TRAINING_ROWS_PER_CELL * n_cells, max(n_rows // 4, 2048))
        chosen = choose_rows(0, "cells", n_rows, n_chosen)
        sample = np.empty((len(chosen), width), np.float32)
        for block in even_blocks(len(chosen), 2**17 / width):
            sample[block] = _rotated(hasher, rows[chosen[block]])
        centres = Centres.train(sample, n_cells, runner)
        del sample
        packed, terms = np.empty((n_rows, width // 2), np.uint8), np.empty((n_rows, 3), np.float32)
        homes = np.empty(n_rows, np.int64)

        def encode(block: slice) -> None:
            rotated = frozen(_rotated(hasher, rows[block]))
            homes[block] = centres.nearest(rotated)
            quantise(rotated, centres.values, homes[block], packed[block], terms[block])

        blocks = even_blocks(n_rows, 2**17 / width)
        runner.for_size(n_rows * cls.build_cost(rows)).map(encode, blocks, "Hashing")
        order = np.argsort(homes.astype(np.uint16), kind="stable")
        starts = starts_of(np.bincount(homes, minlength=len(centres)))
        cells = Cells(
            frozen(starts), frozen(order), Codes.bundle(packed, terms, order), centres.values
        )
        packed = terms = NO_ROWS
        method = cls(metric, points, plan, cells, centres, Alphas())
        for widest in (0.5, 1.0):  # The first mostly finds all neighbours, in far fewer cells.
            alphas = calibrate_alphas(partial(method._trial, widest), homes, plan, runner, chosen)
            if alphas.fewer < 0.7 * widest:
                break
        return replace(method, alphas=alphas)

    def cache(self) -> dict[str, Any]:
        starts, rows, codes, centres = self.cells
        arrays = {"starts": starts, "rows": rows, "centres": centres, **codes._asdict()}
        return {"kind": "rabitq-2", **arrays, "alphas": self.alphas._asdict()}

    @classmethod
    def read_cache(cls, cache: dict[str, Any], plan: Plan, n_rows: int) -> tuple[Any, ...] | None:
        if cache.get("kind") != "rabitq-2" or plan.coder is None:
            return None
        width, n_bundles = rotated_width(len(plan.coder.hasher.centre_)), -(-n_rows // BUNDLE)
        # Any bits will do in the large array, so a mapped file's are not read.
        for name in ("centres", "terms"):
            confirm(cache[name])
        stored = stored_array(cache["centres"], "centres", np.float32, None, width)
        starts, rows = check_cells(cache, len(stored), n_rows)
        values = stored_array(
            cache["values"], "values", np.uint8, n_bundles, width // 8, 4 * BUNDLE
        )
        terms = stored_array(cache["terms"], "terms", np.float32, n_bundles, 3, BUNDLE)
        require(
            np.abs(stored).max() < 1e18 and np.isfinite(terms).all(), "the codes are no numbers"
        )
        codes, centres = Codes(frozen(values), frozen(terms)), Centres(stored)
        return (
            Cells(frozen(starts), frozen(rows), codes, centres.values),
            centres,
            Alphas.read(cache),
        )

    def among(self, allowed: Allowed) -> Self:
        cells = self.cells._replace(rows=allowed.blank(self.cells.rows))
        thinned = thinned_cells(cells.rows, cells.starts)
        return self.with_attributes(allowed=allowed, cells=cells, thinned=thinned)

    def hasty(self) -> Self:
        planned, fewer, usual, far, *edges = self.alphas
        return replace(
            self, alphas=Alphas(0.8 * planned, 0.8 * fewer, 0.6 * usual, 0.6 * far, *edges)
        )

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        return np.full(len(queries), is_few(request.k, len(self.points)))

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        # The promise is for each pair, so every cell that the ball touches is scanned.
        rotated, done = _rotated(self.coder.hasher, queries.rows), 0
        rule = Rule(0, Probing(), 1.0, self._z, len(self.points))
        for listed in self._scan(rotated, rule, self._limits(rotated, request.radius)):
            steps[done : (done := done + len(listed.steps))] += listed.steps
            yield listed.pairs

    def search(self, queries: Points, request: Request) -> Answers:
        if not (k := request.k):
            return super().search(queries, request)
        rotated, n_rows = _rotated(self.coder.hasher, queries.rows), len(self.points)
        probing, stretch = self.alphas.for_k(k, self.plan), _STRETCH if self._is_screened else 1.0
        rule = Rule(k, probing, stretch, self._z, 4 * most_candidates(n_rows, k))
        listed = self._scan_all(rotated, rule)
        shortlist = Shortlist(self.metric, queries, self.points, k)
        shortlist.steps[:] += listed.steps
        seen, given_up = listed.pairs, listed.pairs.sizes < k
        if self._is_screened:
            seen, limits = self._screen(listed, rotated, shortlist)
        else:
            shortlist.add(seen)
            limits = self._limits(rotated, shortlist.radii)
        # Where rounding or the metric reaches beyond what was listed, a query scans once more.
        again = np.flatnonzero((limits > stretch * listed.limits * 1.001) & ~given_up)
        if len(again):
            rule = rule._replace(k=0, probing=Probing(foreign=probing.foreign), stretch=1.0)
            more = self._scan_all(rotated[again], rule, limits[again])
            pairs = spread(more.pairs, again, len(queries))
            shortlist.add(pairs.where(are_new(pairs, seen, n_rows)))
            shortlist.steps[again] += more.steps
            given_up[again] = more.limits < 0
        return shortlist.answers(given_up)

    def _screen(
        self, listed: _Listed, rotated: np.ndarray, shortlist: Shortlist
    ) -> tuple[Pairs, np.ndarray]:
        """Bound the nearest listed rows, and then those that might still be nearer.

        Give them, and how far the metric reaches among the codes. Its own bound is for the worst
        pair that could exist, so this takes the largest share of it that a query's rows were seen
        to need. A high recall comes nearer to the bound.
        """
        assert self.plan.recall
        pairs, squares, owners = listed.pairs, listed.squares, listed.pairs.queries
        is_first = squares <= kth_values(pairs, squares, shortlist.k + _SPARE)[owners]
        first = pairs.where(is_first)
        bounds = np.square(self.metric.reach(shortlist.add(first)) / self.coder.hasher.lift_)
        shares = np.clip(squares[is_first], 0, bounds) / np.maximum(bounds, 1e-300) + (bounds == 0)
        seen = np.maximum.reduceat(np.append(shares, 0.0), first.starts[:-1])
        seen += (1 - seen) * min(0.005 / (1 - self.plan.recall), 1) ** 2
        limits = self._limits(rotated, shortlist.radii) * seen
        is_later = ~is_first & (squares <= limits[owners])
        if is_later.any():
            shortlist.add(pairs.where(is_later))
        return pairs.where(is_first | is_later), limits

    @cached_property
    def _is_screened(self) -> bool:
        return self.metric.screen(self.points[0:1], self.points, Pairs.full(1, 1)) is not None

    @cached_property
    def _z(self) -> float:
        assert self.plan.recall
        return max(float(ndtri(bit_recall(self.plan.recall))), 1.0)

    @cached_property
    def _largest_cell(self) -> int:
        return int(sizes_of(self.cells.starts).max())

    def _roundings(self, rotated: np.ndarray) -> np.ndarray:
        """Bound how far rounding has moved each query, and the rows that are near it."""
        hasher, lengths = self.coder.hasher, np.sqrt(np.einsum("ij,ij->i", rotated, rotated))
        of_directions = 0.0 if hasher._family == EUCLIDEAN else 2.0**-22
        return ROUNDING * lengths.astype(np.float64) + min(of_directions / hasher.lift_, 1e18)

    def _limits(self, rotated: np.ndarray, radii: Any) -> np.ndarray:
        """Give the squared distance, among the codes, of the farthest row within each radius."""
        with np.errstate(over="ignore"):
            reaches = self.metric.reach(radii) / self.coder.hasher.lift_ + self._roundings(rotated)
            return np.minimum(np.square(reaches * (1 + ROUNDING)), UNLIMITED)

    def _scan(
        self, rotated: np.ndarray, rule: Rule, limits: Any = None, hidden: np.ndarray = NO_ROWS
    ) -> Iterator[_Listed]:
        """List rows for consecutive groups of queries. One that is given up gets a limit of -1."""
        first, size, n_rows = 0, len(rotated), len(self.points)
        while first < len(rotated):
            own = slice(first, first + size)
            homes, margins = self.centres.margins(
                rotated[own], hidden[own], 0.0 if rule.k else SAFE
            )
            n = len(homes)
            is_thorough = self.thinned[homes] if self.allowed else np.zeros(n, bool)
            start = np.full(n, UNLIMITED) if limits is None else limits[own].copy()
            own_rows, counts = frozen(rotated[own]), np.zeros((n, 4), np.int64)
            scan = Scan(own_rows, margins, start, self._roundings(own_rows), is_thorough, counts)
            room = min(n * (16 * rule.k + 256), 2 * BUFFER) if rule.k else 2 * BUFFER
            room += min(n_rows, rule.most + self._largest_cell)
            scratch = Scratch.make(scan, rule.k, self._largest_cell, room)
            if (count := scan_cells(self.cells, scan, rule, scratch)) < 0:
                size = -(-n // 4)
                continue
            starts, rows, squares = (
                np.zeros(n + 2, np.int64),
                np.empty(count, np.int64),
                np.empty(count),
            )
            gather(scan, rule, scratch.pairs[:count], scratch.squares, starts, rows, squares)
            scanned, listed, _, probed = scan.counts.T
            steps = self.scan_cost(rotated.shape[1], scanned, listed, probed)
            steps += self.build_cost(self.points.rows)
            kept, first = starts.item(n), first + n
            yield _Listed(Pairs(starts[:-1], rows[:kept]), squares[:kept], scan.limits, steps)

    def _scan_all(self, *arguments: Any) -> _Listed:
        if len(parts := list(self._scan(*arguments))) == 1:
            return parts[0]
        pairs, *arrays = zip(*parts, strict=True)
        return _Listed(Pairs.stack(pairs), *map(np.concatenate, arrays))

    def _trial(
        self, widest: float, rows: np.ndarray, k: int, is_thorough: bool, hide_cell: bool
    ) -> Trial:
        rotated = _rotated(self.coder.hasher, self.points.rows[rows])
        hidden = self.centres.nearest(rotated) if hide_cell else NO_ROWS
        most = 4 * most_candidates(len(self.points), k)
        listed = self._scan_all(
            rotated, Rule(k, Probing(foreign=is_thorough * widest**2), 1.0, 0.0, most), None, hidden
        )
        found = select(listed.pairs, listed.squares, Request(k))
        return Trial(*found, lambda: self.centres.margins(rotated, hidden, 0.0)[1])
