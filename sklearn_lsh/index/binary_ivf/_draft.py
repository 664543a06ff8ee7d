"""The choice of a sketch's length."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh.hashers._codes import count_unequal_bits
from sklearn_lsh.index._coder import Coder, bits_allowed
from sklearn_lsh.index._costs import SKETCHES
from sklearn_lsh.index._stopping_rule import bit_recall, most_candidates

if TYPE_CHECKING:
    from sklearn_lsh.planning._sample import Sample

_LENGTHS = (512, 1024, 2048, 4096)
#: The share of the rows that k neighbours are expected to need scanned, before there are cells
#: to count it on. Sets and sparse rows fall into cells far less neatly than dense rows do.
_SCANNED_SHARE = 0.6


def cheapest_sketch(sample: "Sample", hasher: Any, to_beat: float) -> tuple[float, Coder | None]:
    """Lengthen the sketch while that lowers the cost, and could bring it below ``to_beat``."""
    scanned = sample.n_rows * (_SCANNED_SHARE if sample.request.k else 1.0)
    least, best = np.inf, None
    for n_bits in _LENGTHS:
        coder, grouping = sample.coder(hasher, n_bits), 2 * np.sqrt(sample.n_rows)
        fixed = 2 * coder.cost(sample.points.rows) + (scanned + grouping) * n_bits * SKETCHES.bit
        if fixed >= min(to_beat, least) or (cost := fixed + _verifying(sample, coder)) >= least:
            break
        least, best = cost, coder
    return least, best


def _verifying(sample: "Sample", coder: Coder) -> float:
    """Estimate the steps after the scan, from the false-positive rate on random rows."""
    (k, radius), recall = sample.request, sample.goal.recall
    queries = coder.sketches(sample.queries.rows, SERIAL, queries=True)
    bits = count_unequal_bits(queries, coder.sketches(sample.random_rows, SERIAL))
    radii = sample.distances[:, -1] if k else radius
    least = coder.least_bit_agreement(sample.queries.rows, sample.metric, radii)
    cuts = bits_allowed(least, coder.n_hashes, bit_recall(recall) if k else recall)
    counts = sample.n_rows * ((bits <= cuts[:, None]) & sample.is_other).mean(axis=1) + 4 * k
    is_hard = (least <= 0.5) | ((counts > most_candidates(sample.n_rows, k)) & (k > 0))
    exact = sample.exact_steps if is_hard.any() else 0.0
    return float(np.where(is_hard, exact, counts * (sample.pair_cost + SKETCHES.candidate)).mean())
