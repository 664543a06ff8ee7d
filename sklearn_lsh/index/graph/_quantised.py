"""Dense rows after scalar quantisation to 8 or 16 bits. A gap is a squared Euclidean distance.

All rows share one centre and one scale, so a gap is exact integer arithmetic on their codes.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import SERIAL, Runner, even_blocks
from sklearn_lsh._utils.jit import float_kernel, inline, kernel
from sklearn_lsh._utils.rows import aligned_zeros, frozen
from sklearn_lsh._utils.simd_tables import convert
from sklearn_lsh._utils.simd_widths import pair_products, pair_sums
from sklearn_lsh.index.graph._join import (
    BATCH,
    PANEL,
    Codes,
    Encoder,
    Groups,
    Scratch,
    hash_runs,
    join_groups,
    rank_leaders,
)
from sklearn_lsh.index.graph._lists import Lists

#: The values in a vector, to a multiple of which rows are padded, and the sums in one.
_LANES, _SUMS = 16, 8
#: No row of codes is longer, so that a gap fits int32.
_LONGEST = 23_000.0
#: The scale suits this share of the rows, and with 16 bits leaves room for longer ones.
_USUAL, _HEADROOM = 0.995, 4.0
#: Rounding moves a gap of ``_FINE`` by about 1%. With many smaller ones, 8 bits are too few.
_FINE, _MOST_COARSE = 4000, 0.02


class _Arrays(NamedTuple):
    #: Of shape (n_rows, width).
    values: np.ndarray
    #: The squared length of each row, in int32.
    norms: np.ndarray
    step: int = _LANES


@inline
def _fetch(codes: _Arrays, row: int) -> None:
    width = codes.values.shape[1]
    simd.prefetch(codes.norms, row)
    for at in range(0, width, 64 // codes.values.itemsize):
        simd.prefetch(codes.values, row * width + at)


@inline
def _copy(codes: _Arrays, rows: np.ndarray, panel: np.ndarray, first: int) -> None:
    width = codes.values.shape[1]
    for i in range(len(rows)):
        for at in range(0, width, _LANES):
            values = simd.load(codes.values, rows[i] * width + at, _LANES)
            simd.store(panel, (first + i) * width + at, convert(values, np.int16))


@inline
def _fill(codes: _Arrays, rows: np.ndarray, scratch: Scratch) -> None:
    _copy(codes, rows, scratch.panel, 0)
    for lane in range(len(rows)):
        scratch.norms[lane] = codes.norms[rows[lane]]


@inline
def _clear(codes: _Arrays, rows: np.ndarray, scratch: Scratch) -> None:
    """Do nothing: the next rows overwrite these."""


@kernel
def _products(panel: np.ndarray, n_lanes: int, step: int, out: np.ndarray) -> None:
    """Multiply the ``BATCH`` rows after the panel's with those, four by two in registers.

    ``step`` is ``_LANES``. As a constant it would let LLVM unroll, and run out of registers.
    """
    width = panel.shape[1]
    batch, zero = PANEL * width, simd.splat(0, simd.load(out, 0, _SUMS))
    for lane in range(0, n_lanes, 2):
        a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = zero
        at = 0
        while at < width:
            left = simd.load(panel, lane * width + at, _LANES)
            right = simd.load(panel, (lane + 1) * width + at, _LANES)
            row = simd.load(panel, batch + at, _LANES)
            a0, a1 = a0 + pair_products(row, left), a1 + pair_products(row, right)
            row = simd.load(panel, batch + width + at, _LANES)
            b0, b1 = b0 + pair_products(row, left), b1 + pair_products(row, right)
            row = simd.load(panel, batch + 2 * width + at, _LANES)
            c0, c1 = c0 + pair_products(row, left), c1 + pair_products(row, right)
            row = simd.load(panel, batch + 3 * width + at, _LANES)
            d0, d1 = d0 + pair_products(row, left), d1 + pair_products(row, right)
            at += step
        upper = pair_sums(pair_sums(a0, a1), pair_sums(b0, b1))
        lower = pair_sums(pair_sums(c0, c1), pair_sums(d0, d1))
        # The last row of the panel is spare, and serves to split the vector into its rows.
        spare = batch + BATCH * width
        simd.store(panel, spare, pair_sums(upper, lower))
        for i in range(BATCH):
            simd.store(out, i * PANEL + lane, simd.load(panel, spare + 4 * i, 4))


@inline
def _measure(codes: _Arrays, rows: np.ndarray, n_lanes: int, scratch: Scratch) -> None:
    _copy(codes, rows, scratch.panel, PANEL)
    _products(scratch.panel, n_lanes, codes.step, scratch.gaps)
    norms = simd.load(scratch.norms, 0, PANEL)
    for i in range(len(rows)):
        products = simd.load(scratch.gaps, i * PANEL, PANEL)
        gaps = norms + simd.splat(codes.norms[rows[i]], norms) - products - products
        simd.store(scratch.gaps, i * PANEL, gaps)


@kernel
def _join(codes: _Arrays, groups: Groups, lists: Lists, time: int, scratch: Scratch) -> None:
    join_groups(_fetch, _fill, _measure, _clear, codes, groups, lists, time, scratch)


@kernel
def _rank(
    codes: _Arrays, rows: np.ndarray, leaders: np.ndarray, nearest: np.ndarray, scratch: Scratch
) -> None:
    rank_leaders(_fetch, _fill, _measure, _clear, codes, rows, leaders, nearest, scratch)


@float_kernel
def _quantise(
    values: np.ndarray,
    rows: np.ndarray,
    centre: np.ndarray,
    scale: float,
    largest: float,
    codes: _Arrays,
    is_shrunk: np.ndarray,
) -> None:
    """Round the chosen rows, moving one that is too long towards the centre."""
    for i in range(len(rows)):
        row, out, squares = values[rows[i]], codes.values[i], 0.0
        for at in range(len(row)):
            offset = min(max((row[at] - centre[at]) * scale, -1e100), 1e100)
            squares += offset * offset
        is_shrunk[i] = squares > _LONGEST**2
        factor = scale * min(_LONGEST / np.sqrt(squares), 1.0)
        norm = np.int32(0)
        for at in range(len(row)):
            level = np.int32(np.rint(min(max((row[at] - centre[at]) * factor, -largest), largest)))
            out[at] = level
            norm = np.int32(norm + level * level)
        # Only a row that overflowed can still be too long.
        if squares >= 1e200:
            out[:], norm = 0, np.int32(0)
        codes.norms[i] = norm


class QuantisedRows(Codes):
    """Rows of int8 or int16."""

    def __init__(self, values: np.ndarray, norms: np.ndarray) -> None:
        self._arrays = _Arrays(values, norms)
        self.pair_cost = 2.5 + 0.017 * values.shape[1]
        self.pass_cost = self.panel_cost = 10 + 0.15 * values.shape[1] * values.itemsize
        self.resolution = 64 + values.shape[1]

    def __len__(self) -> int:
        return len(self._arrays.norms)

    def fingerprints(self, runner: Runner) -> np.ndarray:
        words = self._arrays.values.view(np.int64)
        starts = np.arange(len(words) + 1) * words.shape[1]
        return hash_runs(starts, words.ravel(), runner)

    def join(self, groups: Groups, lists: Lists, time: int) -> None:
        _join(self._arrays, groups, lists, time, self._scratch())

    def rank(self, rows: np.ndarray, leaders: np.ndarray, nearest: np.ndarray) -> None:
        _rank(self._arrays, rows, leaders, nearest, self._scratch())

    def _scratch(self) -> Scratch:
        panel = _zeros(PANEL + BATCH + 1, self._arrays.values.shape[1], np.int16)
        return Scratch.around(panel, np.int32)


def _zeros(n_rows: int, width: int, dtype: Any) -> np.ndarray:
    return aligned_zeros((n_rows, width * np.dtype(dtype).itemsize // 8)).view(dtype)


class Quantiser(Encoder):
    """Turns the rows of a matrix into codes, by a centre and a scale that suit a sample of them."""

    def __init__(self, values: np.ndarray, sample: np.ndarray, dtype: Any) -> None:
        self._values, self._sample, self._dtype = frozen(values), sample, dtype
        self._centre = np.quantile(values[sample[::8]], 0.5, axis=0, method="lower").astype(float)
        with np.errstate(all="ignore"):
            offsets = np.abs(values[sample] - self._centre)
            peak = np.quantile(offsets.max(axis=1), _USUAL, method="lower")
            lengths = np.linalg.norm(offsets / peak, axis=1)
            levels = _LONGEST / _HEADROOM / np.quantile(lengths, _USUAL, method="lower")
            scale = np.minimum(levels, np.iinfo(dtype).max) / peak
        self._scale = float(scale) if 0 < scale < np.inf else 1.0

    def suited_to(self, rows: np.ndarray, others: np.ndarray) -> Self:
        with np.errstate(all="ignore"):
            offsets = (self._values[rows] - self._values[others].astype(float)) * self._scale
            is_coarse = np.square(offsets).sum(axis=1) < _FINE + 4 * offsets.shape[1]
        if is_coarse.sum() <= _MOST_COARSE * len(rows):
            return self
        return type(self)(self._values, self._sample, np.int16)

    def encode(self, rows: np.ndarray, runner: Runner = SERIAL) -> tuple[Codes, np.ndarray]:
        """Give the codes of some rows, and mark the outliers that their codes misplace."""
        n_features, largest = self._values.shape[1], float(np.iinfo(self._dtype).max)
        values = _zeros(len(rows), n_features + -n_features % _LANES, self._dtype)
        norms, is_shrunk = np.empty(len(rows), np.int32), np.empty(len(rows), bool)

        def fill(block: slice) -> None:
            codes, rule = _Arrays(values[block], norms[block]), (self._centre, self._scale, largest)
            _quantise(self._values, rows[block], *rule, codes, is_shrunk[block])

        runner.map(fill, even_blocks(len(rows), 2**21 / n_features))
        return QuantisedRows(values, norms), is_shrunk
