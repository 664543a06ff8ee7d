"""The choice of a sketch's length."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh.hashers._codes import count_unequal_bits
from sklearn_lsh.index._base import HashedMethod
from sklearn_lsh.index._binary_ivf import CANDIDATE_COST
from sklearn_lsh.index._coder import Coder, bits_allowed
from sklearn_lsh.index._hamming_scan import BIT_COST
from sklearn_lsh.index._methods import hashed_method
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._stopping_rule import bit_recall, most_candidates
from sklearn_lsh.index.rabitq._rotation import rotated_width
from sklearn_lsh.index.rabitq._search import IVFRaBitQ
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._sample import Sample

_LENGTHS = (512, 1024, 2048, 4096)
#: The share of the rows that k neighbours are expected to need scanned, before there are cells
#: to count it on. Sets and sparse rows fall into cells far less neatly than dense rows do.
_SPARSE_SHARE, _DENSE_SHARE = 0.6, 0.15


class SketchDraft(NamedTuple):
    """A sketch, and the estimated steps for each row."""

    cost: float
    coder: Coder

    def build(self, sample: Sample, parameters: SearchParameters, runner: Runner) -> HashedMethod:
        """Build it."""
        recall = parameters.recall
        plan = Plan("sketch", recall, recall, self.coder, k=parameters.request.k)
        kind = hashed_method(plan)
        assert kind
        return kind.build(sample.metric, sample.points, plan, runner)


def draft_rabitq(sample: Sample, hasher: Any) -> SketchDraft | None:
    """Give the sketch for dense rows, which has a bit for each coordinate, if the hasher suits."""
    rows, k = sample.points.rows, sample.request.k
    if not IVFRaBitQ.may_suit(hasher, rows):
        return None
    scanned = sample.n_rows * (_DENSE_SHARE if k else 3 * _DENSE_SHARE)
    searching = IVFRaBitQ.scan_cost(rotated_width(rows.n_features), scanned, 8 * k)
    cost = 2 * IVFRaBitQ.build_cost(rows) + searching + k * sample.pair_cost
    return SketchDraft(cost, sample.coder(hasher, rotated_width(rows.n_features)))


def draft_sketch(
    sample: Sample, parameters: SearchParameters, hasher: Any, rival: float
) -> SketchDraft | None:
    """Lengthen the sketch while that lowers the cost and could still beat a rival's."""
    if best := draft_rabitq(sample, hasher):
        return best
    scanned = sample.n_rows * (_SPARSE_SHARE if parameters.request.k else 1.0)
    for n_bits in _LENGTHS:
        coder = sample.coder(hasher, n_bits)
        grouping = 2 * np.sqrt(sample.n_rows)
        fixed = 2 * coder.cost(sample.points.rows) + (scanned + grouping) * n_bits * BIT_COST
        if fixed >= (rival if best is None else min(rival, best.cost)):
            break
        cost = fixed + _verifying(sample, parameters, coder)
        if best is not None and cost >= best.cost:
            break
        best = SketchDraft(cost, coder)
    return best


def _verifying(sample: Sample, parameters: SearchParameters, coder: Coder) -> float:
    """Estimate the steps after the scan, from the false-positive rate on random rows."""
    (k, radius), recall = parameters.request, parameters.recall
    queries = coder.sketches(sample.queries.rows, SERIAL, queries=True)
    bits = count_unequal_bits(queries, coder.sketches(sample.random_rows, SERIAL))
    radii = sample.distances[:, -1] if k else radius
    least = coder.least_bit_agreement(sample.queries.rows, sample.metric, radii)
    cuts = bits_allowed(least, coder.n_hashes, bit_recall(recall) if k else recall)
    counts = sample.n_rows * ((bits <= cuts[:, None]) & sample.is_other).mean(axis=1) + 4 * k
    is_hard = (least <= 0.5) | ((counts > most_candidates(sample.n_rows, k)) & (k > 0))
    exact = sample.exact_steps if is_hard.any() else 0.0
    return float(np.where(is_hard, exact, counts * (sample.pair_cost + CANDIDATE_COST)).mean())
