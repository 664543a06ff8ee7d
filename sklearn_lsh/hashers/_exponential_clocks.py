"""Exponential clocks, which agree with chance ``1 - differ / (x both + y neither + differ)``.

This is Algorithm 1 of Chierichetti and Kumar, "LSH-Preserving Functions and Their Applications",
run as a race. The larger of ``x`` and ``y`` is 1. Every column has a clock of rate ``min(x, y)``
that stops any row, and one of rate ``|x - y|`` that stops only the rows which have the column (if
``x`` is larger) or lack it. A row's code names the clock that stops it, and says whether it has
that column. Few clocks need to be looked at:

- Of those that stop any row, only the first.
- The first of a row's own columns is its MinHash.
- Those for absent columns are taken in order until one is absent, which a sparse row's first is.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import draw, salt, stream
from sklearn_lsh._utils.rows import SparseRows, count_below, frozen, starts_of
from sklearn_lsh.hashers.minhash._classic import independent_costs, independent_minima

#: A step that no race reaches.
_NEVER = 2.0**50


class _Clocks(NamedTuple):
    #: The column of each hash's first clock, in rising order, and the hash.
    columns: np.ndarray
    hashes: np.ndarray
    #: Where each value of ``column >> shift`` starts among them.
    bucket_starts: np.ndarray
    shift: int
    #: For each hash, the step of the first clock that stops any row.
    last_steps: np.ndarray
    n_features: int
    seed: np.uint64


def _waits(seed: int, purpose: str, count: int) -> np.ndarray:
    """Draw from the exponential distribution."""
    return -np.log(((stream(seed, purpose, count) >> np.uint64(12)) + 0.5) * 2.0**-52)


@functools.lru_cache(maxsize=4)
def _clocks(seed: int, n_hashes: int, n_features: int, x: float) -> _Clocks:
    columns = (stream(seed, "first columns", n_hashes) % np.uint64(n_features)).astype(np.int64)
    # Most buckets are empty, so that most of a row's columns cost one look.
    n_buckets = min(32 * n_hashes, max(n_hashes, 2**16))
    shift = max(n_features.bit_length() - n_buckets.bit_length(), 0)
    sizes = np.bincount(columns >> shift, minlength=(n_features >> shift) + 1)
    order = np.argsort(columns, kind="stable")
    with np.errstate(divide="ignore", over="ignore"):
        steps = _waits(seed, "last steps", n_hashes) / np.abs(np.log1p(-x))
    return _Clocks(
        frozen(columns[order]),
        frozen(order),
        frozen(starts_of(sizes), np.uint32),
        shift,
        frozen(np.minimum(steps, _NEVER), np.int64),
        n_features,
        salt(seed, "later columns"),
    )


@inline
def _run_on(own: np.ndarray, clocks: _Clocks, j: int) -> int:
    """Give twice the step at which hash ``j`` stops, plus 1 if the row has that step's column."""
    last, seed = clocks.last_steps[j], draw(clocks.seed, j)
    for step in range(1, last + 1 if len(own) < clocks.n_features else 0):
        wanted = simd.scale_down(draw(seed, step), clocks.n_features)
        at = count_below(own, wanted)
        if at == len(own) or own[at] != wanted:
            return 2 * step
    return 2 * last + 1


@kernel
def _race(starts: np.ndarray, columns: np.ndarray, clocks: _Clocks, out: np.ndarray) -> None:
    """Overwrite the zeros of ``out`` for the hashes whose first column the row has."""
    for row in range(len(out)):
        own = columns[starts[row] : starts[row + 1]]
        for column in own:
            bucket = np.uint64(column >> clocks.shift)
            for i in range(
                clocks.bucket_starts[bucket], clocks.bucket_starts[bucket + np.uint64(1)]
            ):
                if clocks.columns[i] == column:
                    j = clocks.hashes[i]
                    out[row, j] = _run_on(own, clocks, j) if clocks.last_steps[j] else 1


@functools.lru_cache(maxsize=4)
def _deadlines(seed: int, n_hashes: int, n_features: int, y: float) -> np.ndarray:
    """Give the MinHash below which a row's own clocks beat the first that stops any row."""
    with np.errstate(over="ignore"):
        waits = _waits(seed, "deadlines", n_hashes) / (y * n_features)
    return frozen(np.rint(-np.expm1((y - 1) * waits) * 2.0**32), np.int64)


def race_codes(
    rows: SparseRows, weights: tuple[float, float], seed: int, n_hashes: int
) -> np.ndarray:
    """Give independent codes, of shape (len(rows), n_hashes), for the weights ``x`` and ``y``."""
    (x, y), n_features = weights, int(rows.n_features)
    if y == 0:
        return independent_minima(rows, seed, n_hashes)
    out = np.zeros((len(rows), n_hashes), dtype=np.int64)
    _race(rows.starts, rows.columns, _clocks(seed, n_hashes, n_features, x), out)
    if y == 1:
        return out
    minima = independent_minima(rows, seed, n_hashes)
    return np.where(minima < _deadlines(seed, n_hashes, n_features, y), minima + 2, out)


def race_costs(weights: tuple[float, float], n_hashes: Any) -> tuple[Any, Any]:
    """Estimate the work for each entry and for each row."""
    if weights[1] == 1:
        return 2 + n_hashes * (0.002 if weights[0] == 1 else 0.05), 10 + 0.3 * n_hashes
    per_entry, per_row = independent_costs(n_hashes)
    return per_entry, per_row + (2 * n_hashes if weights[1] else 0)
