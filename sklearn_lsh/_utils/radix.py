"""Counting sorts of 64-bit words by a stretch of their bits."""

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel


@inline
def bucket_starts(words: np.ndarray, skip: np.uint64, bits: int, ends: np.ndarray) -> None:
    """Give each bucket its first position; a word's is the ``bits`` after its top ``skip``."""
    for bucket in range(1 << bits):
        ends[bucket] = 0
    for i in range(len(words)):
        ends[words[i] << skip >> np.uint64(64 - bits)] += 1
    passed = 0
    for bucket in range(1 << bits):
        ends[bucket], passed = passed, passed + ends[bucket]


@kernel
def group_by_bits(
    words: np.ndarray, skip: np.uint64, bits: int, ends: np.ndarray, out: np.ndarray
) -> None:
    """Order words by their buckets, keeping the order within each, and write where each ends."""
    bucket_starts(words, skip, bits, ends)
    for i in range(len(words)):
        bucket = words[i] << skip >> np.uint64(64 - bits)
        out[np.uint64(ends[bucket])] = words[i]
        ends[bucket] += 1
        simd.prefetch(out, ends[bucket] + 8)
