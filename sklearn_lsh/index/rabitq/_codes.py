"""RaBitQ codes of four bits for each coordinate, and the squared distances that they estimate.

A row's residual r from its centre has the levels v, from -7.5 to 7.5, and a query's residual y is
rounded to ``t u`` for integers u. Then ``|y - r|²`` is about ``|y|² + |r|² - 2 s t <v, u>``. With
``s = |r|² / <v, r>`` no error lies along r, and after a random rotation the rest is normal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import float_kernel, inline
from sklearn_lsh._utils.rows import aligned_zeros, frozen
from sklearn_lsh._utils.simd_tables import convert, multiply_add
from sklearn_lsh.index.rabitq._products import BUNDLE, GROUP, QUERY_TOP

#: The terms of a row: ``s``, ``|r|²``, and ``|r|`` or, if its code is poor, as much more.
STEP, SQUARE, SPREAD = range(3)
#: The terms of a query: ``-2 t``, the product of u with the levels' offset, and ``|y|²``.
SCALE, BIAS, NEAR = range(3)
#: The best step between 16 levels for a standard normal (Max), and the error that it leaves.
_NORMAL_STEP, _NORMAL_ERROR = 0.335, 0.107
#: The relative error of a float32 sum, with room to spare.
ROUNDING = 4e-6


class Codes(NamedTuple):
    """Rows in bundles, as :func:`products` reads them."""

    values: np.ndarray
    #: Of shape (n_bundles, 3, BUNDLE).
    terms: np.ndarray

    @classmethod
    def bundle(cls, packed: np.ndarray, terms: np.ndarray, order: np.ndarray) -> "Codes":
        """Put what :func:`quantise` wrote in an order, and interleave it."""
        order, words = np.pad(order, (0, -len(order) % BUNDLE)), packed.view(np.uint32)
        shape = len(order) // BUNDLE, words.shape[1]
        values = aligned_zeros((*shape, BUNDLE // 2)).view(np.uint32)
        for first in range(0, len(values), 64):
            rows = words.take(order[first * BUNDLE : (first + 64) * BUNDLE], axis=0)
            values[first : first + 64] = rows.reshape(-1, BUNDLE, shape[1]).transpose(0, 2, 1)
        terms = terms.take(order, axis=0).reshape(-1, BUNDLE, 3).transpose(0, 2, 1)
        return cls(frozen(values.view(np.uint8)), frozen(terms))


class Group(NamedTuple):
    """A few queries as one centre sees them, and their products with its rows."""

    values: np.ndarray
    terms: np.ndarray
    products: np.ndarray

    @classmethod
    def make(cls, width: int, n_rows: int) -> "Group":
        """Allocate one, for rows that may start and end within a bundle."""
        products = np.empty((GROUP, n_rows + 2 * BUNDLE), np.int32)
        return cls(np.zeros((GROUP, width), np.int8), np.empty((GROUP, 3), np.float32), products)


@float_kernel
def squared_distance(row: np.ndarray, centre: np.ndarray) -> np.float32:
    """Sum squared differences, which unlike a product stays accurate in a tight cluster."""
    square = np.float32(0)
    for i in range(len(row)):
        square += (row[i] - centre[i]) * (row[i] - centre[i])
    return square


@float_kernel
def quantise(
    rows: np.ndarray, centres: np.ndarray, cells: np.ndarray, packed: np.ndarray, terms: np.ndarray
) -> None:
    """Write each row's levels, two to a byte, and its terms."""
    half, middle, top = packed.shape[1], np.float32(7.5), np.float32(15)
    for row in range(len(rows)):
        own, centre, out = rows[row], centres[cells[row]], packed[row]
        square = squared_distance(own, centre)
        inverse = np.float32(math.sqrt(2 * half / max(square, 1e-36)) / _NORMAL_STEP)
        later, later_centre, along, length = own[half:], centre[half:], np.float32(0), np.float32(0)
        for i in range(half):
            a, b = own[i] - centre[i], later[i] - later_centre[i]
            low = np.rint(min(max(a * inverse + middle, np.float32(0)), top))
            high = np.rint(min(max(b * inverse + middle, np.float32(0)), top))
            out[i] = np.int32(low + np.float32(16) * high)
            along += (low - middle) * a + (high - middle) * b
            length += (low - middle) * (low - middle) + (high - middle) * (high - middle)
        step = np.float64(square) / along if along > 0 else 0.0
        terms[row, STEP], terms[row, SQUARE] = step, square
        terms[row, SPREAD] = math.sqrt(
            max((step * step * length - square) / _NORMAL_ERROR**2, square)
        )


@float_kernel
def enter(query: np.ndarray, centre: np.ndarray, group: Group, member: int) -> np.float32:
    """Round a query's residual into a group, and give its squared length."""
    square, top, out = np.float32(0), np.int32(0), group.values[member]
    for i in range(len(query)):
        gap = query[i] - centre[i]
        square += gap * gap
        # The bits of floats order as they do, and only a maximum of integers vectorises.
        top = max(top, np.float32(abs(gap)).view(np.int32))
    step = max(np.int32(top).view(np.float32), np.float32(1e-30)) / np.float32(QUERY_TOP)
    inverse, total = np.float32(1) / step, np.float32(0)
    for i in range(len(query)):
        level = np.rint((query[i] - centre[i]) * inverse)
        out[i], total = np.int32(level), total + level
    terms = group.terms[member]
    terms[SCALE], terms[BIAS], terms[NEAR] = -2 * step, 7.5 * total, square
    return square


@inline
def standard_error(group: Group, member: int, limit: float) -> float:
    """Give that of an estimate over its row's ``SPREAD``, for a row within a squared distance.

    Only the part of the query across the row's residual meets the error of the row's code.
    """
    across, scale = min(group.terms[member, NEAR], limit), np.float64(group.terms[member, SCALE])
    return math.sqrt(4 * _NORMAL_ERROR**2 * across / group.values.shape[1] + scale * scale / 12)


@inline
def estimates(terms: np.ndarray, bundle: int, group: Group, member: int) -> Any:
    """Give the squared distances to a bundle's rows, less the query's ``NEAR``, and their spreads.

    ``terms`` starts with the bundle at which the group's products start.
    """
    at = 3 * BUNDLE * bundle
    sums = simd.load(group.products, member * group.products.shape[1] + bundle * BUNDLE, BUNDLE)
    steps = simd.load(terms, at + STEP * BUNDLE, BUNDLE)
    found = multiply_add(
        convert(sums, np.float32) - simd.splat(group.terms[member, BIAS], steps),
        steps * simd.splat(group.terms[member, SCALE], steps),
        simd.load(terms, at + SQUARE * BUNDLE, BUNDLE),
    )
    return found, simd.load(terms, at + SPREAD * BUNDLE, BUNDLE)
