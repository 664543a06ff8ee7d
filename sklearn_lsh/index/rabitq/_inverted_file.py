"""The inverted file itself: rotated points in the cells of k-means, as codes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import BUFFER, NO_ROWS, Pairs
from sklearn_lsh._utils.rows import Selection, frozen, sizes_of, starts_of
from sklearn_lsh._utils.state import confirm, require, stored_array
from sklearn_lsh.index._collector import Allowed
from sklearn_lsh.index._costs import RABITQ
from sklearn_lsh.index._probing import allowed_in_cells, check_cells, thinned_cells
from sklearn_lsh.index.rabitq._codes import ROUNDING, SQUARE, Codes, quantise
from sklearn_lsh.index.rabitq._kmeans import SAFE, Centres
from sklearn_lsh.index.rabitq._products import BUNDLE
from sklearn_lsh.index.rabitq._scan import UNLIMITED, Cells, Rule, Scan, Scratch, gather, scan_cells

_TRAINING_ROWS_PER_CELL, _MAX_CELLS = 40, 2048
#: So many values are rotated at a time, and stay in the cache until they are coded.
_BLOCK_VALUES = 2**17
#: A query is outside its cell from so many times the cell's squared radius on.
_OUTSIDE = 1.2


def count_cells(n_rows: int, width: int) -> int:
    """Wide rows get fewer cells, since a row's centre then costs more to find than it saves."""
    wanted = min(1.5, 600 / width) * np.sqrt(n_rows)
    return min(max(round(wanted / BUNDLE) * BUNDLE, 1), _MAX_CELLS)


def training_rows(n_rows: int, width: int) -> np.ndarray:
    """Choose the rows from which k-means finds the centres."""
    wanted = _TRAINING_ROWS_PER_CELL * count_cells(n_rows, width)
    return choose_rows(0, "cells", n_rows, min(wanted, max(n_rows // 4, 2048)))


def coding_cost(n_rows: int, width: int) -> float:
    """Estimate the steps to index a row, which are also the least that a query takes."""
    return RABITQ.row + width * (RABITQ.rotate + RABITQ.product * count_cells(n_rows, width))


def scan_cost(width: int, scanned: Any, listed: Any, probed: Any) -> Any:
    """Count the steps to scan some rows, to list some, and to turn to some cells."""
    per_row = RABITQ.scan + RABITQ.product * width
    return scanned * per_row + listed * RABITQ.list + probed * RABITQ.probe * width


def _fill(
    place: Callable[[Selection], Any], rows: np.ndarray, out: np.ndarray, block: slice
) -> None:
    out[block] = place(rows[block])


class Queries(NamedTuple):
    """Rotated points, and how far rounding may have moved each and the rows that are near it."""

    points: np.ndarray
    roundings: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, rounding: float) -> "Queries":
        """Add the rounding of the rotation to that which went before."""
        lengths = np.sqrt(np.einsum("ij,ij->i", points, points), dtype=np.float64)
        return cls(points, ROUNDING * lengths + rounding)

    def take(self, chosen: Selection) -> "Queries":
        """Keep some."""
        return Queries(frozen(self.points[chosen]), self.roundings[chosen])

    def limits(self, reaches: Any) -> np.ndarray:
        """Give the squared distance, among the codes, of the farthest row within each reach."""
        with np.errstate(over="ignore"):
            return np.minimum(np.square((reaches + self.roundings) * (1 + ROUNDING)), UNLIMITED)


class Listed(NamedTuple):
    """Rows with their estimated squared distances; each query's last limit, and its steps."""

    pairs: Pairs
    squares: np.ndarray
    limits: np.ndarray
    steps: np.ndarray

    @classmethod
    def join(cls, groups: Iterator["Listed"]) -> "Listed":
        """Join what consecutive groups of queries found."""
        if len(parts := list(groups)) == 1:
            return parts[0]
        pairs, *arrays = zip(*parts, strict=True)
        return cls(Pairs.stack(pairs), *map(np.concatenate, arrays))


@dataclass(frozen=True, eq=False)
class InvertedFile:
    """Cells and their centres."""

    cells: Cells
    centres: Centres
    #: For each cell, the squared distance from its centre at which queries usually lie.
    radii: np.ndarray
    #: Under a mask, the cells whose queries search with an alpha of 1, and those with no row left.
    thinned: np.ndarray | None = None
    emptied: np.ndarray | None = None

    @classmethod
    def build(
        cls, place: Callable[[Selection], np.ndarray], n_rows: int, width: int, runner: Runner
    ) -> tuple[Self, np.ndarray]:
        """Index the rows that ``place`` gives as rotated points. Also give the cell of each."""
        chosen = training_rows(n_rows, width)
        sample = np.empty((len(chosen), width), np.float32)
        runner = runner.for_size(n_rows * coding_cost(n_rows, width))
        fill = partial(_fill, place, chosen, sample)
        runner.quiet.map(fill, even_blocks(len(chosen), _BLOCK_VALUES / width))
        centres = Centres.train(sample, count_cells(n_rows, width), runner)
        del sample, fill
        packed, terms = np.empty((n_rows, width // 2), np.uint8), np.empty((n_rows, 3), np.float32)
        homes = np.empty(n_rows, np.int64)

        def encode(block: slice) -> None:
            points = frozen(place(block))
            homes[block] = centres.nearest(points)
            quantise(points, centres.values, homes[block], packed[block], terms[block])

        blocks = even_blocks(n_rows, _BLOCK_VALUES / width)
        runner.map(encode, blocks, "Hashing")
        order = frozen(np.argsort(homes.astype(np.uint16), kind="stable"))
        starts = frozen(starts_of(np.bincount(homes, minlength=len(centres))))
        codes = Codes.bundle(packed, terms, order)
        # Means of logarithms, which a few outliers hardly move.
        logs = np.bincount(homes, np.log(terms[:, SQUARE] + 1e-30), len(centres))
        radii = np.exp(logs / np.maximum(sizes_of(starts), 1))
        return cls(Cells(starts, order, codes, centres.values), centres, radii), homes

    def met_by(self, queries: Queries) -> Self:
        """Scale the radii to usual queries, which need not be placed as the rows are."""
        homes, own, _ = self.centres.margins(queries.points, NO_ROWS, 0.0)
        return replace(self, radii=self.radii * np.clip(np.median(own / self.radii[homes]), 1, 100))

    def arrays(self) -> dict[str, np.ndarray]:
        """Give what :meth:`read` takes."""
        starts, rows, codes, centres = self.cells
        cells = {"starts": starts, "rows": rows, "centres": centres, "radii": self.radii}
        return cells | codes._asdict()

    @classmethod
    def read(cls, stored: dict[str, Any], n_rows: int) -> Self:
        """Check stored arrays. Any bits will do in the large one, so that is not read."""
        for name in ("centres", "terms", "radii"):
            confirm(stored[name])
        points = stored_array(stored["centres"], "centres", np.float32, None, None)
        starts, rows = map(frozen, check_cells(stored, len(points), n_rows))
        n_bundles, width = -(-n_rows // BUNDLE), points.shape[1]
        require(width and width % 32 == 0, "the centres have no rotated width")
        shape = n_bundles, width // 8, 4 * BUNDLE
        values = stored_array(stored["values"], "values", np.uint8, *shape)
        terms = stored_array(stored["terms"], "terms", np.float32, n_bundles, 3, BUNDLE)
        radii = stored_array(stored["radii"], "radii", np.float64, len(points))
        is_finite = np.abs(points).max() < 1e18 and np.isfinite(terms).all() and radii.min() > 0
        require(is_finite, "the codes are no numbers")
        codes, centres = Codes(frozen(values), frozen(terms)), Centres(points)
        return cls(Cells(starts, rows, codes, centres.values), centres, radii)

    def among(self, allowed: Allowed) -> Self:
        """Pass over the rows that are not allowed."""
        cells = self.cells._replace(rows=allowed.blank(self.cells.rows))
        counts = allowed_in_cells(cells.rows, cells.starts)
        thinned, emptied = thinned_cells(counts, cells.starts), np.flatnonzero(counts == 0)
        return replace(self, cells=cells, thinned=thinned, emptied=emptied)

    @cached_property
    def _largest_cell(self) -> int:
        return int(sizes_of(self.cells.starts).max())

    def scan(
        self, queries: Queries, rule: Rule, limits: Any = None, hidden: np.ndarray = NO_ROWS
    ) -> Iterator[Listed]:
        """List rows for consecutive groups of queries, which are as large as there is room for."""
        (size, width), first = queries.points.shape, 0
        require(width == self.cells.centres.shape[1], "the centres do not fit the rows")
        limits = np.full(size, UNLIMITED) if limits is None else limits
        while first < len(limits):
            own = slice(first, first + size)
            if listed := self._scan(queries.take(own), rule, limits[own].copy(), hidden[own]):
                yield listed
                first += size
            else:
                size = -(-size // 4)

    def _scan(
        self, queries: Queries, rule: Rule, limits: np.ndarray, hidden: np.ndarray
    ) -> Listed | None:
        (n, width), n_rows = queries.points.shape, len(self.cells.rows)
        homes, own, margins = self.centres.margins(queries.points, hidden, 0.0 if rule.k else SAFE)
        # Seen from far outside, the nearest rows are the outermost of many cells, and lie almost
        # straight across the planes. So alpha rises to 1 as a query leaves its cell behind.
        floors = np.square(1 - _OUTSIDE / np.maximum(own / self.radii[homes], _OUTSIDE))
        if self.thinned is not None:
            floors[self.thinned[homes]], margins[:, self.emptied] = 1.0, np.inf
        scan = Scan(*queries, margins, limits, floors, np.zeros((n, 4), np.int64))
        room = min(n * (16 * rule.k + 256), 2 * BUFFER) if rule.k else 2 * BUFFER
        room += min(n_rows, rule.most + self._largest_cell)  # One query alone always fits.
        scratch = Scratch.make(scan, rule.k, self._largest_cell, room)
        if (count := scan_cells(self.cells, scan, rule, scratch)) < 0:
            return None
        starts, rows = np.zeros(n + 2, np.int64), np.empty(count, np.int64)
        gather(
            scan, rule, scratch.pairs[:count], scratch.squares, starts, rows, out := np.empty(count)
        )
        scanned, listed, _, probed = scan.counts.T
        steps, kept = scan_cost(width, scanned, listed, probed), starts.item(n)
        return Listed(
            Pairs(starts[:-1], rows[:kept]), out[:kept], limits, steps + coding_cost(n_rows, width)
        )
