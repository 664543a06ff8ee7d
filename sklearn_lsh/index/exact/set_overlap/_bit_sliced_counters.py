"""Bit-sliced counters for 512 rows at once.

A plane is eight words: one bit for each row of a tile. A counter is ``depth`` planes, the lowest
bit first. Adding a plane to it costs about five vector instructions for all 512 rows.
"""

from typing import Any

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline

TILE = 512
WORDS = TILE // 64
#: Planes are added this many at a time, and a counter is at least three bits deep.
GROUP = 8


@inline
def _add(a: Any, b: Any, c: Any) -> tuple[Any, Any]:
    """Add three planes, and give the carry and the sum."""
    half = a ^ b
    return (a & b) | (half & c), half ^ c


@inline
def _add_two(ones: Any, planes: np.ndarray, chosen: np.ndarray, i: int) -> Any:
    first = simd.load(planes, chosen[np.uint64(i)], WORDS)
    return _add(ones, first, simd.load(planes, chosen[np.uint64(i + 1)], WORDS))


@inline
def add_planes(
    counter: np.ndarray,
    depth: int,
    planes: np.ndarray,
    chosen: np.ndarray,
    count: int,
) -> None:
    """Add the planes at ``chosen[:count]`` to a counter (Harley and Seal's adder)."""
    ones, twos = simd.load(counter, 0, WORDS), simd.load(counter, WORDS, WORDS)
    fours = simd.load(counter, 2 * WORDS, WORDS)
    for i in range(0, count, GROUP):
        two_a, ones = _add_two(ones, planes, chosen, i)
        two_b, ones = _add_two(ones, planes, chosen, i + 2)
        four_a, twos = _add(twos, two_a, two_b)
        two_a, ones = _add_two(ones, planes, chosen, i + 4)
        two_b, ones = _add_two(ones, planes, chosen, i + 6)
        four_b, twos = _add(twos, two_a, two_b)
        carry, fours = _add(fours, four_a, four_b)
        for level in range(3, depth):
            plane = simd.load(counter, level * WORDS, WORDS)
            simd.store(counter, level * WORDS, plane ^ carry)
            carry = plane & carry
    simd.store(counter, 0, ones)
    simd.store(counter, WORDS, twos)
    simd.store(counter, 2 * WORDS, fours)


@inline
def clear(counter: np.ndarray, depth: int) -> None:
    """Set every count to zero."""
    for level in range(depth):
        simd.store(counter, level * WORDS, simd.splat(0, simd.load(counter, 0, WORDS)))


@inline
def increment(counter: np.ndarray, position: int) -> None:
    """Add one to a single row."""
    at = np.uint64(position >> 6)
    carry = np.uint64(1) << np.uint64(position & 63)
    while carry:
        word = counter[at]
        counter[at] = word ^ carry
        carry &= word
        at += np.uint64(WORDS)


@inline
def at_least(counter: np.ndarray, depth: int, least: int) -> Any:
    """Mark the rows whose count is at least ``least``, which is below ``2**depth``."""
    marks = simd.splat(-1, simd.load(counter, 0, WORDS))
    for level in range(depth):
        plane = simd.load(counter, level * WORDS, WORDS)
        optional = simd.splat(((least >> level) & 1) - 1, plane)
        marks = (marks & plane) | (optional & (marks | plane))
    return marks


@inline
def word_at_least(counter: np.ndarray, at: int, depth: int, least: int) -> np.uint64:
    """Do the same for the 64 rows of one word, and for any ``least`` that is not negative."""
    marks = ~np.uint64(0)
    for level in range(depth):
        plane = counter[np.uint64(at + level * WORDS)]
        optional = np.uint64(((least >> level) & 1) - 1)
        marks = (marks & plane) | (optional & (marks | plane))
    return marks if least >> depth == 0 else np.uint64(0)


@inline
def highest(counter: np.ndarray, depth: int, among: Any, k: int) -> Any:
    """Mark the ``k`` highest counts among the marked rows, and any that tie with the last."""
    above = simd.splat(0, among)
    for level in range(depth - 1, -1, -1):
        ones = among & simd.load(counter, level * WORDS, WORDS)
        if simd.total(simd.popcount(above | ones)) >= k:
            among = ones
        else:
            above, among = above | ones, among ^ ones
    return above | among


@inline
def read_count(counter: np.ndarray, at: int, depth: int, bit: int) -> np.int64:
    """Read one row's count from the word at ``at`` of each plane."""
    count = np.int64(0)
    for level in range(depth):
        count |= ((np.int64(counter[np.uint64(at + level * WORDS)]) >> bit) & 1) << level
    return count
