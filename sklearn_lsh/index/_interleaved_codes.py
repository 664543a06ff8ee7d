"""Binary codes interleaved in bundles of eight, so that one instruction serves eight rows.

``bundles[b, w, lane]`` is word ``w`` of sketch ``8 * b + lane``.
"""

from typing import Any

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import aligned_zeros, frozen

LANES = 8
#: The words of a sketch are a multiple of this.
STRIDE = 8


def bundle(words: np.ndarray) -> np.ndarray:
    """Bundle sketches, padding the last bundle with zeros."""
    bundles = aligned_zeros((-(-len(words) // LANES), words.shape[1], LANES))
    for lane in range(LANES):
        bundles[: len(words[lane::LANES]), :, lane] = words[lane::LANES]
    return frozen(bundles)


@inline
def bundle_distances(query: np.ndarray, bundles: np.ndarray, chosen: int) -> Any:
    """Give a vector of the bits in which each sketch of one bundle differs from the query."""
    at = chosen * len(query) * LANES
    counts = simd.splat(0, simd.load(bundles, at, LANES))
    for first in range(0, len(query), STRIDE):
        for word in range(first, first + STRIDE):
            mine = simd.splat(query[np.uint64(word)], counts)
            counts += simd.popcount(mine ^ simd.load(bundles, at + word * LANES, LANES))
    return counts


@kernel
def _all_distances(queries: np.ndarray, bundles: np.ndarray, out: np.ndarray) -> None:
    for query in range(len(queries)):
        for chosen in range(len(bundles)):
            simd.store(
                out[query], chosen * LANES, bundle_distances(queries[query], bundles, chosen)
            )


def distances_to_all(queries: np.ndarray, bundles: np.ndarray, n_sketches: int) -> np.ndarray:
    """Count the bits in which each query differs from each bundled sketch."""
    out = np.empty((len(queries), len(bundles) * LANES), dtype=np.uint64)
    _all_distances(frozen(queries), bundles, out)
    return out.view(np.int64)[:, :n_sketches]
