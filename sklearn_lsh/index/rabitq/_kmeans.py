"""k-means (Lloyd), the coarse quantiser of the inverted file.

The centres have codes too. Those rule most of them out, and the rest are measured in float32.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import NO_ROWS
from sklearn_lsh._utils.rows import frozen
from sklearn_lsh._utils.simd_products import least
from sklearn_lsh.index._probing import inverse_gaps
from sklearn_lsh.index.rabitq._codes import (
    NEAR,
    ROUNDING,
    Codes,
    Group,
    enter,
    estimates,
    quantise,
    squared_distance,
    standard_error,
)
from sklearn_lsh.index.rabitq._products import BUNDLE, GROUP, products

_ROUNDS = 3
#: The standard errors by which an estimate is lowered to bound the distance to a centre.
SAFE = 4.0


@inline
def next_within(values: np.ndarray, after: int, limit: float) -> int:
    """Give the next place whose value is at most a limit, or the length, which is whole bundles."""
    at = after + 1
    while at < len(values):
        some = simd.load(values, at & -BUNDLE, BUNDLE)
        near = simd.at_most(some, simd.splat(limit, some)) >> (at & (BUNDLE - 1))
        if near:
            return at + simd.lowest_bit(near)
        at = (at & -BUNDLE) + BUNDLE
    return len(values)


@inline
def least_of(values: np.ndarray) -> np.float32:
    """Give the least of whole bundles of floats, or 0 if that is negative. Their bits order so."""
    bits = values.view(np.int32)
    lowest = simd.load(bits, 0, BUNDLE)
    for at in range(BUNDLE, len(bits), BUNDLE):
        lowest = simd.signed_minimum(lowest, simd.load(bits, at, BUNDLE))
    return np.int32(max(least(lowest), 0)).view(np.float32)


class _Arrays(NamedTuple):
    centres: np.ndarray
    #: Their codes, which are about the origin.
    origin: np.ndarray
    codes: Codes


@kernel
def _locate(
    rows: np.ndarray,
    arrays: _Arrays,
    hidden: np.ndarray,
    z: float,
    group: Group,
    lower: np.ndarray,
    cells: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Find each row's nearest centre, and estimate its distance to each, less ``z`` errors.

    One that might be the nearest is measured. If ``squares`` has a single row, all rows use that.
    """
    centres, origin, codes = arrays
    for first in range(0, len(rows), GROUP):
        count = min(GROUP, len(rows) - first)
        for member in range(count):
            enter(rows[first + member], origin, group, member)
        products(codes.values, group.values, count, group.products)
        for member in range(count):
            row, own = rows[first + member], squares[min(first + member, len(squares) - 1)]
            error = standard_error(group, member, np.inf)
            near = group.terms[member, NEAR] * (1 - ROUNDING)
            for bundle in range(len(codes.terms)):
                found, spreads = estimates(codes.terms, bundle, group, member)
                found, errors = found + simd.splat(near, found), spreads * simd.splat(error, found)
                simd.store(own, bundle * BUNDLE, found - errors * simd.splat(z, found))
                simd.store(lower, bundle * BUNDLE, found - errors * simd.splat(SAFE, found))
            own[len(centres) :], lower[len(centres) :] = np.inf, np.inf
            if len(hidden):
                own[hidden[first + member]] = lower[hidden[first + member]] = np.inf
            best = min(next_within(lower, -1, least_of(lower)), len(centres) - 1)
            own[best], lower[best] = squared_distance(row, centres[best]), np.inf
            cell = next_within(lower, -1, own[best])
            while cell < len(centres):
                own[cell] = squared_distance(row, centres[cell])
                best = cell if own[cell] < own[best] else best
                cell = next_within(lower, cell, own[best])
            cells[first + member] = best


@kernel
def _to_margins(squares: np.ndarray, cells: np.ndarray, inverses: np.ndarray) -> None:
    """Turn the squared distances to the centres into those to the planes of the rows' cells."""
    for row in range(len(cells)):
        own, factors = squares[row], inverses[cells[row]]
        nearest = own[cells[row]] * np.float32(1 + 1e-5)  # For rounding.
        for cell in range(len(factors)):
            gap = max(own[cell] - nearest, np.float32(0)) * factors[cell]
            own[cell] = min(gap * gap, np.float32(1e37)) if own[cell] < np.inf else own[cell]


@kernel
def _all_squares(centres: np.ndarray, out: np.ndarray) -> None:
    for one in range(len(centres)):
        for other in range(one + 1):
            out[one, other] = out[other, one] = squared_distance(centres[one], centres[other])


class Centres:
    """The centres of the cells, laid out for comparing many rows with them."""

    def __init__(self, values: np.ndarray) -> None:
        (n_cells, width), self.values = values.shape, frozen(values)
        origins = frozen(np.zeros((1, width), np.float32))
        packed, terms = np.empty((n_cells, width // 2), np.uint8), np.empty((n_cells, 3), "f")
        quantise(self.values, origins, np.zeros(n_cells, np.int64), packed, terms)
        codes = Codes.bundle(packed, terms, np.arange(n_cells))
        self._arrays = _Arrays(self.values, origins[0], codes)

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def _inverses(self) -> np.ndarray:
        _all_squares(self.values, squares := np.empty((len(self), len(self)), np.float32))
        return inverse_gaps(squares)

    def _locate(self, rows: np.ndarray, hidden: np.ndarray, z: float, n_kept: int) -> Any:
        cells, group = np.empty(len(rows), np.int64), Group.make(rows.shape[1], len(self))
        squares = np.empty((n_kept + 1, len(self) + -len(self) % BUNDLE), np.float32)
        _locate(frozen(rows), self._arrays, hidden, z, group, squares[0], cells, squares[1:])
        return cells, squares[1:]

    def nearest(self, rows: np.ndarray) -> np.ndarray:
        """Give the cell of each float32 row."""
        return self._locate(rows, NO_ROWS, 0.0, 1)[0]

    def margins(self, rows: np.ndarray, hidden: np.ndarray, z: float) -> tuple[np.ndarray, ...]:
        """Give each row's cell, and its squared distances to that centre and to each cell's plane.

        The last are estimates less ``z`` standard errors. Any ``hidden`` cell of a row is
        infinitely far, and so are those that fill the last bundle.
        """
        cells, squares = self._locate(rows, hidden, z, len(rows))
        nearest = squares[np.arange(len(rows)), cells]
        _to_margins(squares, cells, self._inverses)
        return cells, nearest, squares

    @classmethod
    def train(cls, sample: np.ndarray, n_cells: int, runner: Runner) -> "Centres":
        """Find at most so many centres: one that no row chooses is dropped."""
        centres = cls(sample[choose_rows(0, "centres", len(sample), n_cells)])
        blocks = [sample[block] for block in even_blocks(len(sample), 1024)]
        runner = runner.quiet.for_size(sample.size * n_cells / 100)
        for _ in range(_ROUNDS):
            nearest = np.concatenate(runner.map(centres.nearest, blocks))
            _, cells, sizes = np.unique(nearest, return_inverse=True, return_counts=True)
            shares = (1 / sizes[cells]).astype(np.float32)
            centres = cls(sparse.csr_matrix((shares, (cells, np.arange(len(cells))))) @ sample)
        return centres
