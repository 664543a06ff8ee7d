"""One code from several, which agrees only if all of them do.

Codes are joined by multiply-shift hashing: each gets a random odd factor, and the top bits of the
products are kept. A code that joins none is the constant hash, 0.
"""

import functools
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.mixing import stream
from sklearn_lsh._utils.rows import frozen, starts_of
from sklearn_lsh.hashers._codes import CODE_BITS

#: The steps that joining takes for each code.
JOIN_COST = 0.5
_SPARE_BITS = np.uint64(64 - CODE_BITS)
_N_LAYERS = 6
_CACHED_CODES = 2**18


@inline
def _term(code: int, factor: np.uint64) -> np.uint64:
    """Fold the high half in first, since a product keeps little of a difference up there."""
    word = np.uint64(code)
    return (word ^ (word >> np.uint64(32))) * factor


@kernel
def _join_each(codes: np.ndarray, factors: np.ndarray, is_first: bool, out: np.ndarray) -> None:
    for row in range(len(out)):
        for j in range(len(factors)):
            term = _term(codes[row, j], factors[j]) >> _SPARE_BITS
            out[row, j] = term if is_first else out[row, j] ^ term


@kernel
def _place_some(
    codes: np.ndarray, factors: np.ndarray, targets: np.ndarray, terms: np.ndarray, out: np.ndarray
) -> None:
    for row in range(len(out)):
        given, joined = codes[row], out[row]
        for j in range(0, len(joined), 8):
            simd.prefetch(out, (row + 2) * len(joined) + j)
        for j in range(len(factors)):  # A loop of its own vectorises.
            terms[j] = _term(given[j], factors[j]) >> _SPARE_BITS
        for j in range(len(factors)):
            joined[targets[j]] = terms[j]


@functools.lru_cache(maxsize=16)
def _factors(seed: int, source: str, count: int) -> np.ndarray:
    return frozen(stream(seed, f"join {source}", count) | np.uint64(1))


def join_part(out: np.ndarray, codes: np.ndarray, seed: int, part: int) -> None:
    """Join each column of ``codes`` into that of ``out``, which is int64; part 0 overwrites it."""
    check_unchanged(codes.shape == out.shape)
    factors = _factors(seed, f"part {part}", codes.shape[1])
    _join_each(frozen(codes, np.int64), factors, part == 0, out.view(np.uint64))


def place_part(out: np.ndarray, codes: np.ndarray, uses: np.ndarray, seed: int, part: int) -> None:
    """Make the columns of ``out`` that ``uses`` marks from those of ``codes`` alone, in order."""
    targets = uses.nonzero()[0].view(np.uint64)
    check_unchanged(len(uses) == out.shape[1] and codes.shape == (len(out), len(targets)))
    factors, terms = _factors(seed, f"part {part}", len(targets)), np.empty_like(targets)
    _place_some(frozen(codes, np.int64), factors, targets, terms, out.view(np.uint64))


def rows_in_cache(n_codes: int) -> int:
    """Give the rows whose codes stay in the cache until joined, or enough for a matrix product."""
    return max(_CACHED_CODES // n_codes, 128)


def check_unchanged(shapes_fit: bool) -> None:
    """Refuse to hash with draws that were made for another number of hashes."""
    if not shapes_fit:
        raise ValueError("n_hashes was changed after fit; fit the hasher again.")


class _Layout(NamedTuple):
    """Which base codes go into which sum, in an order that vectorises.

    The sums are sorted by falling degree. Layer ``i`` holds one more code for each sum whose degree
    is above ``i``. After the layers, each sum that needs still more has a run of its own.
    """

    layer_starts: np.ndarray
    run_starts: np.ndarray
    #: The sum behind each joined code. The last but one stays 0, and the last is the whole row's.
    sum_of: np.ndarray
    factors: np.ndarray


@functools.lru_cache(maxsize=8)
def _layout(seed: int, degree_bytes: bytes) -> _Layout:
    degrees = np.frombuffer(degree_bytes, dtype=np.int64)
    order = np.argsort(-degrees, kind="stable")
    layer_starts = starts_of(np.array([(degrees > i).sum() for i in range(_N_LAYERS)]))
    rests = degrees[order] - _N_LAYERS
    run_starts = layer_starts[-1] + starts_of(rests[rests > 0])
    sum_of = np.where(degrees > 0, np.argsort(order), len(degrees) + (degrees < 0))
    factors = _factors(seed, "base", int(run_starts[-1]))
    return _Layout(frozen(layer_starts), frozen(run_starts), frozen(sum_of, np.uint32), factors)


@kernel
def _join_by_degree(
    codes: np.ndarray, names: np.ndarray, layout: _Layout, sums: np.ndarray, out: np.ndarray
) -> None:
    layer_starts, run_starts, sum_of, factors = layout
    for row in range(len(out)):
        given, joined = codes[row], out[row]
        for k in range(layer_starts[1]):
            sums[k] = _term(given[k], factors[k])
        for layer in range(1, _N_LAYERS):
            more, weights = given[layer_starts[layer] :], factors[layer_starts[layer] :]
            for k in range(layer_starts[layer + 1] - layer_starts[layer]):
                sums[k] += _term(more[k], weights[k])
        for k in range(len(run_starts) - 1):
            more, weights, total = given[run_starts[k] :], factors[run_starts[k] :], sums[k]
            for i in range(run_starts[k + 1] - run_starts[k]):
                total += _term(more[i], weights[i])
            sums[k] = total
        sums[-1] = names[row]
        for j in range(len(sum_of)):
            joined[j] = sums[sum_of[j]] >> _SPARE_BITS


def join_by_degree(
    codes: np.ndarray, names: np.ndarray, degrees: np.ndarray, seed: int, out: np.ndarray
) -> None:
    """Write codes of which number ``j`` joins ``degrees[j]`` of the base ``codes``.

    Where the degree is -1, the code comes from ``names``, a 64-bit hash of each whole row.
    """
    layout = _layout(seed, degrees.astype(np.int64).tobytes())
    check_unchanged(codes.shape == (len(out), len(layout.factors)) and out.shape[1] == len(degrees))
    sums = np.zeros(len(degrees) + 2, dtype=np.uint64)
    _join_by_degree(frozen(codes, np.int64), names, layout, sums, out)
