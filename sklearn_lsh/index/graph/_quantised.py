"""Dense rows after scalar quantisation to 7 or 16 bits. A gap is a squared Euclidean distance.

All rows share one centre and one scale, so a gap is exact integer arithmetic on their codes.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import SERIAL, Runner, even_blocks
from sklearn_lsh._utils.jit import float_kernel, inline, kernel
from sklearn_lsh._utils.rows import Rows, aligned_zeros
from sklearn_lsh._utils.simd_products import BLOCK, add_block, totals
from sklearn_lsh.index._costs import GRAPH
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
from sklearn_lsh.metrics._embedding import embed

#: For each type of code, its largest value and the offset that it is stored with.
_RANGES = {np.int8: (63.0, 64), np.int16: (32767.0, 0)}
_COPIED = 32
#: No row of codes is longer, so that a gap fits int32.
_LONGEST = 23_000.0
#: The scale suits this share of the rows, and with 16 bits leaves room for longer ones.
_USUAL, _HEADROOM = 0.995, 4.0
#: Rounding moves a gap of ``_FINE`` by about 1%. With many smaller ones, 7 bits are too few.
_FINE, _MOST_COARSE = 4000, 0.02


class _Arrays(NamedTuple):
    #: Of shape (n_rows, width): the rounded values plus ``offset``, which the panel's rows lack.
    values: np.ndarray
    #: In int32, the squared length of each row, and that plus twice ``offset`` times its sum.
    norms: np.ndarray
    offset: int
    #: The values in a block. As a constant it would let LLVM unroll, and run out of registers.
    step: int


@inline
def _fetch(codes: _Arrays, row: int) -> None:
    width = codes.values.shape[1]
    simd.prefetch(codes.norms, 2 * row)
    for at in range(0, width, BLOCK // codes.values.itemsize):
        simd.prefetch(codes.values, row * width + at)


@inline
def _fill(codes: _Arrays, rows: np.ndarray, scratch: Scratch) -> None:
    width = codes.values.shape[1]
    for lane in range(len(rows)):
        scratch.norms[lane] = codes.norms[rows[lane], 1]
        for at in range(0, width, _COPIED):
            values = simd.load(codes.values, rows[lane] * width + at, _COPIED)
            simd.store(scratch.panel, lane * width + at, values - simd.splat(codes.offset, values))


@inline
def _clear(codes: _Arrays, rows: np.ndarray, scratch: Scratch) -> None:
    """Do nothing: the next rows overwrite these."""


@kernel
def _products(
    values: np.ndarray, rows: np.ndarray, panel: np.ndarray, n: int, step: int, out: np.ndarray
) -> None:
    """Multiply a batch with the first ``n`` rows of the panel, two by four in registers."""
    width, zero = panel.shape[1], simd.splat(0, simd.load(out, 0, 16))
    for lane in range(0, n, 4):
        for i in range(0, len(rows), 2):
            upper, lower = rows[i] * width, rows[min(i + 1, len(rows) - 1)] * width
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = zero
            at = lane * width
            while at < (lane + 1) * width:
                a0 = add_block(a0, values, upper, panel, at)
                b0 = add_block(b0, values, lower, panel, at)
                a1 = add_block(a1, values, upper, panel, at + width)
                b1 = add_block(b1, values, lower, panel, at + width)
                a2 = add_block(a2, values, upper, panel, at + 2 * width)
                b2 = add_block(b2, values, lower, panel, at + 2 * width)
                a3 = add_block(a3, values, upper, panel, at + 3 * width)
                b3 = add_block(b3, values, lower, panel, at + 3 * width)
                upper, lower, at = upper + step, lower + step, at + step
            # The last row of `out` is spare, and serves to split the vector.
            simd.store(out, BATCH * PANEL, totals((a0, a1, a2, a3, b0, b1, b2, b3)))
            simd.store(out, i * PANEL + lane, simd.load(out, BATCH * PANEL, 4))
            simd.store(out, (i + 1) * PANEL + lane, simd.load(out, BATCH * PANEL + 4, 4))


@inline
def _measure(codes: _Arrays, rows: np.ndarray, n_lanes: int, scratch: Scratch) -> None:
    _products(codes.values, rows, scratch.panel, n_lanes, codes.step, scratch.gaps)
    norms = simd.load(scratch.norms, 0, PANEL)
    for i in range(len(rows)):
        products = simd.load(scratch.gaps, i * PANEL, PANEL)
        gaps = norms + simd.splat(codes.norms[rows[i], 0], norms) - products - products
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
    centre: np.ndarray,
    scale: float,
    largest: float,
    codes: _Arrays,
    is_shrunk: np.ndarray,
) -> None:
    """Round rows, moving one that is too long towards the centre."""
    for i in range(len(values)):
        row, out, squares = values[i], codes.values[i], 0.0
        for at in range(len(row)):
            offset = min(max((row[at] - centre[at]) * scale, -1e100), 1e100)
            squares += offset * offset
        is_shrunk[i] = squares > _LONGEST**2
        factor = scale * min(_LONGEST / np.sqrt(squares), 1.0)
        norm = total = np.int32(0)
        # Only a row that overflowed would still be too long, so that one stays at the centre.
        for at in range(len(row) if squares < 1e200 else 0):
            level = np.int32(np.rint(min(max((row[at] - centre[at]) * factor, -largest), largest)))
            out[at] = level + codes.offset
            norm, total = np.int32(norm + level * level), np.int32(total + level)
        codes.norms[i, 0], codes.norms[i, 1] = norm, norm + 2 * codes.offset * total


class QuantisedRows(Codes):
    """Rows of int8 or int16."""

    def __init__(self, arrays: _Arrays) -> None:
        self._arrays, values = arrays, arrays.values
        n_bytes = values.shape[1] * values.itemsize
        self.pair_cost = 2.0 + GRAPH.byte_pair * n_bytes
        self.pass_cost = self.panel_cost = 10 + GRAPH.byte_pass * n_bytes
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
        panel = _zeros(PANEL, self._arrays.values.shape[1], self._arrays.values.dtype)
        return Scratch.around(panel, np.int32)


def _zeros(n_rows: int, width: int, dtype: Any) -> np.ndarray:
    return aligned_zeros((n_rows, width * np.dtype(dtype).itemsize // 8)).view(dtype)


class Quantiser(Encoder):
    """Turns the rows of a matrix into codes, by a centre and a scale that suit a sample of them."""

    def __init__(self, rows: Rows, space: str, sample: np.ndarray, dtype: Any) -> None:
        self._rows, self._space, self._sample, self._dtype = rows, space, sample, dtype
        values = self._points(sample)
        self._centre = np.quantile(values[::8], 0.5, axis=0, method="lower").astype(float)
        with np.errstate(all="ignore"):
            offsets = np.abs(values - self._centre)
            peak = np.quantile(offsets.max(axis=1), _USUAL, method="lower")
            lengths = np.linalg.norm(offsets / peak, axis=1)
            levels = _LONGEST / _HEADROOM / np.quantile(lengths, _USUAL, method="lower")
            scale = np.minimum(levels, _RANGES[dtype][0]) / peak
        self._scale = float(scale) if 0 < scale < np.inf else 1.0

    def _points(self, rows: np.ndarray) -> np.ndarray:
        return embed(self._rows[rows], self._space, np.float32).to_dense().values

    def suited_to(self, rows: np.ndarray, others: np.ndarray) -> Self:
        with np.errstate(all="ignore"):
            offsets = (self._points(rows) - self._points(others).astype(float)) * self._scale
            is_coarse = np.square(offsets).sum(axis=1) < _FINE + 4 * offsets.shape[1]
        if self._rows.n_features > BLOCK // 2 and is_coarse.sum() <= _MOST_COARSE * len(rows):
            return self
        return type(self)(self._rows, self._space, self._sample, np.int16)

    def largest_gaps(self, distances: np.ndarray) -> np.ndarray:
        """Bound the gaps of rows so far apart, with a wide margin for the noise of rounding.

        Clipping and shrinking only bring rows closer.
        """
        with np.errstate(over="ignore"):
            return np.square(self._scale * distances + 4) + self._rows.n_features / 3

    def encode(self, rows: np.ndarray, runner: Runner = SERIAL) -> tuple[Codes, np.ndarray]:
        """Give the codes of some rows, and mark the outliers that their codes misplace."""
        n_features, step = self._rows.n_features, BLOCK // np.dtype(self._dtype).itemsize
        values = _zeros(len(rows), n_features + -n_features % step, self._dtype)
        largest, offset = _RANGES[self._dtype]
        arrays = _Arrays(values, np.empty((len(rows), 2), np.int32), offset, step)
        is_shrunk, rule = np.empty(len(rows), bool), (self._centre, self._scale, largest)

        def fill(block: slice) -> None:
            values[block] = offset
            codes = arrays._replace(values=values[block], norms=arrays.norms[block])
            _quantise(self._points(rows[block]), *rule, codes, is_shrunk[block])

        runner.map(fill, even_blocks(len(rows), 2**17 / n_features))
        return QuantisedRows(arrays), is_shrunk
