"""An inverted file (IVF) over binary codes: the sketch search for sets and sparse rows.

A query scans its nearest cells by Hamming distance, and the best rows are verified. Their k-th
distance says how many bits a neighbour may differ in, and so which cells to scan and which rows
to verify after those.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import frozen, sizes_of
from sklearn_lsh._utils.state import confirm, stored_array
from sklearn_lsh.index._answers import Answers, Request
from sklearn_lsh.index._coder import bits_allowed
from sklearn_lsh.index._collector import Allowed
from sklearn_lsh.index._costs import SKETCHES
from sklearn_lsh.index._hamming_scan import Cells, nearest_cells, train_centres
from sklearn_lsh.index._interleaved_codes import LANES, STRIDE
from sklearn_lsh.index._method import ApproximateMethod, Draft
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._probing import (
    Alphas,
    Trial,
    allowed_in_cells,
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
    verify_in_rounds,
)
from sklearn_lsh.index.binary_ivf._draft import cheapest_sketch
from sklearn_lsh.index.norm_ranging._search import has_ranges
from sklearn_lsh.index.rabitq._search import IVFRaBitQ
from sklearn_lsh.metrics._base import Metric, Points

if TYPE_CHECKING:
    from sklearn_lsh.planning._sample import Sample

#: The first scan takes one cell in so many.
_FIRST_CELLS = 32


def _plain_levels(n_words: int) -> np.ndarray:
    return np.arange(64 * n_words + 1, dtype=np.int32)[None]


@dataclass(frozen=True, eq=False)
class BinaryIVF(ApproximateMethod):
    """Proposes the rows whose sketches are near enough to the query's."""

    name = "IVF over binary codes"
    algorithm = "sketch"
    filters = True

    cells: Cells
    alphas: Alphas
    #: Under a mask, the cells whose queries search with an alpha of 1.
    thinned: Any = None

    @classmethod
    def draft(cls, sample: "Sample", to_beat: float) -> Draft | None:
        hasher, recall = sample.hasher("sketch"), sample.goal.recall
        if has_ranges(hasher) or IVFRaBitQ.may_suit(hasher, sample.points.rows):
            return None
        cost, coder = cheapest_sketch(sample, hasher, to_beat)
        plan = Plan("sketch", recall, recall, coder, k=sample.request.k)
        build = partial(cls.build, sample.metric, sample.points, plan, sample.runner)
        return Draft(cost, build) if coder else None

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> Self:
        assert plan.coder
        words = plan.coder.sketches(points.rows, runner)
        centres = train_centres(words, runner)
        homes = nearest_cells(words, centres, runner)
        cells = Cells.group(words, homes, centres, _plain_levels(words.shape[1]))
        method = cls(metric, points, plan, cells, Alphas())
        if not plan.k:  # A radius search scans every cell.
            return method
        return replace(method, alphas=calibrate_alphas(method._trial, homes, plan, runner))

    def cache(self) -> dict[str, Any]:
        arrays = {name: getattr(self.cells, name) for name in Cells._fields[:4]}
        return {"kind": "cells-2", **arrays, "alphas": self.alphas._asdict()}

    @classmethod
    def read_cache(cls, cache: dict[str, Any], plan: Plan, n_rows: int) -> tuple[Any, ...] | None:
        if cache.get("kind") != "cells-2" or plan.coder is None:
            return None
        n_words, n_bundles = -(-plan.coder.n_hashes // (64 * STRIDE)) * STRIDE, -(-n_rows // LANES)
        confirm(cache["centres"])
        words = stored_array(cache["words"], "words", np.uint64, n_bundles, n_words, LANES)
        centres = stored_array(cache["centres"], "centres", np.uint64, None, n_words)
        starts, rows = check_cells(cache, len(centres), n_rows)
        scales = _plain_levels(n_words), np.zeros(len(centres), np.int64)
        return Cells(*map(frozen, (words, rows, starts, centres, *scales))), Alphas.read(cache)

    def among(self, allowed: Allowed) -> Self:
        cells = self.cells._replace(rows=allowed.blank(self.cells.rows))
        thinned = thinned_cells(allowed_in_cells(cells.rows, cells.starts), cells.starts)
        return self.with_attributes(allowed=allowed, cells=cells, thinned=thinned)

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        if request.k:
            return np.full(len(queries), is_few(request.k, len(self.points)))
        # Where near rows agree no more than random rows do, the scan would propose nearly all.
        return self._agreement(queries, request.radius) > 0.5

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        # The promise is for each pair within the radius, so every cell is scanned.
        words, least = self._sketches(queries), self._agreement(queries, request.radius)
        visits = np.ones((len(queries), len(self.cells.centres)), dtype=bool)
        cuts = bits_allowed(least, self.coder.n_hashes, self.plan.recall or 1.0)
        steps += self.coder.cost(queries.rows) + self._steps(visits)
        return (pairs for pairs, _ in self.cells.scan(words, visits, len(self.points) + 1, cuts))

    def search(self, queries: Points, request: Request) -> Answers:
        if not request.k:
            return super().search(queries, request)
        k, n_rows, n_bits = request.k, len(self.points), self.coder.n_hashes
        words, recall = self._sketches(queries), bit_recall(self.plan.recall or 1.0)
        planes = margins(self.cells.to_centres(words), self._inverses)
        n_first = int(planes.shape[1] * (1 / _FIRST_CELLS + 4 * k / n_rows))
        visits = planes <= np.sort(planes)[:, min(n_first, planes.shape[1] - 1), None]
        first = Pairs.stack([pairs for pairs, _ in self.cells.scan(words, visits, 2 * k + 8)])
        shortlist = Shortlist(self.metric, queries, self.points, k)
        shortlist.add(first)
        shortlist.steps[:] += self.coder.cost(queries.rows) + self._steps(visits)
        shortlist.steps[:] += SKETCHES.candidate * first.sizes

        def allowed() -> np.ndarray:
            return bits_allowed(self._agreement(queries, shortlist.radii), n_bits, recall)

        differing = 1 - self._agreement(queries, shortlist.radii)
        given_up = differing >= 0.5
        limits = n_bits * differing
        visits |= self.alphas.for_k(k, self.plan, bool(self.allowed)).cells(planes, limits)
        if self.allowed:
            is_thinned = self.thinned[planes.argmin(axis=1), None]
            visits |= is_thinned & (planes <= limits[:, None])
        visits &= ~given_up[:, None]
        shortlist.steps[:] += self._steps(visits)
        done, most = 0, most_candidates(n_rows, k)
        for found, bits in self.cells.scan(words, visits, n_rows + 1, allowed()):
            pairs = spread(found, np.arange(done, done := done + found.n_queries), len(queries))
            shortlist.steps[:] += SKETCHES.candidate * pairs.sizes
            is_new = are_new(pairs, first, n_rows)
            given_up |= verify_in_rounds(
                shortlist, pairs.where(is_new), bits[is_new], allowed, most
            )
        return shortlist.answers(given_up)

    @cached_property
    def _inverses(self) -> np.ndarray:
        return inverse_gaps(self.cells.to_centres(self.cells.centres))

    def _sketches(self, queries: Points) -> np.ndarray:
        return self.coder.sketches(queries.rows, SERIAL, queries=True)

    def _agreement(self, queries: Points, radii: Any) -> np.ndarray:
        return self.coder.least_bit_agreement(queries.rows, self.metric, radii)

    def _steps(self, visits: np.ndarray) -> np.ndarray:
        scanned = (visits * sizes_of(self.cells.starts)).sum(axis=1) + visits.shape[1]
        return scanned * self.coder.n_hashes * SKETCHES.bit + visits.shape[1] * SKETCHES.cell

    def _trial(self, rows: np.ndarray, k: int, is_thorough: bool, hide_cell: bool) -> Trial:
        """Between bits, the squared Euclidean distance is the Hamming distance."""
        queries = self.points[rows]
        words = self._sketches(queries)
        planes = margins(self.cells.to_centres(words), self._inverses, hide_cell)
        visits = planes < np.inf if is_thorough else planes <= 0
        groups = (
            pairs for pairs, _ in self.cells.scan(words, visits, (8 if is_thorough else 1) * k)
        )
        pairs, distances, _ = self.verify_all(queries, groups, Request(k))
        squares = np.empty(len(distances))
        for rank in range(pairs.sizes.max()):
            own = np.flatnonzero(pairs.sizes > rank)
            at = pairs.starts[own] + rank
            squares[at] = 1 - self._agreement(queries[own], distances[at])
        return Trial(pairs, self.coder.n_hashes * squares, lambda: planes)
