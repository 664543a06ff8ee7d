"""Rows whose true neighbours are known, on which the recall of a graph is measured."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.index._answers import EXACT, STEPS, Answers, Request, verify
from sklearn_lsh.index.graph._far_rows import FAR_SHARE, LEEWAY
from sklearn_lsh.index.graph._graph import Graph
from sklearn_lsh.index.graph._join import Encoder
from sklearn_lsh.index.graph._lists import STEP, VACANT, gaps_of, rows_of
from sklearn_lsh.index.graph._quantised import Quantiser
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._divergences import Divergence, Hellinger

if TYPE_CHECKING:
    from sklearn_lsh.index._index import Index

#: The standard errors to spare. The sample is asked many times, so one or two would be too few.
_MARGIN = 2.0
#: What is spared is at least this share of the misses that the recall allows.
_LEAST_MARGIN = 0.2
#: The exact search of sets is so fast that their sample may have this many rows.
_SET_SAMPLE = 1536
#: Verifying fewer candidates may use up this share of the misses that the recall allows.
_THRIFT = 0.05
_BLOCK = 192


def is_only_bounded(metric: Metric) -> bool:
    """Tell whether gaps follow a distance that merely bounds the metric."""
    return isinstance(metric, Divergence) and not isinstance(metric, Hellinger)


def sample_size(k: int, recall: float) -> int:
    """Count the rows that it takes to see enough misses."""
    return int(max(384, 20 / (1 - recall) / np.sqrt(k - 1)))


class Check(NamedTuple):
    """How the sampled rows fare if ``n_verified`` candidates of each are verified."""

    n_verified: int
    recalls: np.ndarray
    #: The gap of each one's k-th candidate.
    gaps: np.ndarray
    is_reached: bool

    @property
    def missed(self) -> float:
        """The share of the true neighbours that are not found."""
        return 1 - float(self.recalls.mean())


class GraphSample:
    """Random rows and their ``k`` nearest, themselves included."""

    def __init__(
        self, index: "Index", encoder: Encoder, k: int, recall: float, seed: int, runner: Runner
    ) -> None:
        self._index, self._k, self._recall, self._runner = index, k, recall, runner
        size = sample_size(k, recall)
        if not isinstance(encoder, Quantiser):
            size = max(size, min(_SET_SAMPLE, len(index) // 32))
        self._rows = choose_rows(seed, "graph sample", len(index), size)
        self._true, is_open = np.empty((len(self._rows), k)), np.ones(len(self._rows), bool)
        if isinstance(encoder, Quantiser) and not is_only_bounded(index.metric):
            self._true, is_open = self._scan(encoder)
        if is_open.any():
            self._true[is_open] = self._search(index.exactly(), self._rows[is_open])[0]
        self._points = index.points[self._rows]

    def _search(self, index: "Index", rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the distances that an index finds, and its effort."""
        parts = self._runner.map(
            lambda block: index.search_block(index.points[rows[block]], Request(self._k)),
            even_blocks(len(rows), _BLOCK),
            "Sampling",
        )
        found = Answers.stack(parts)
        return found.distances.reshape(-1, self._k), found.effort

    def _scan(self, encoder: Quantiser) -> tuple[np.ndarray, np.ndarray]:
        """Give the true distances by way of all the codes, which is faster than the exact search.

        Also mark the rows for which a true neighbour may lie beyond those that were measured.
        """
        metric, points, length = self._index.metric, self._index.points, STEP * (self._k + 4)
        codes = encoder.encode(np.arange(len(points)), self._runner)[0]
        rows, everything = self._rows.astype(np.int32), np.arange(len(points), dtype=np.int32)
        nearest = np.full((len(rows), length), VACANT)

        def rank(block: slice) -> np.ndarray:
            codes.rank(rows[block], everything, nearest[block])
            found = rows_of(nearest[block])
            pairs = Pairs(np.arange(len(found) + 1) * length, found.ravel())
            return verify(metric, points[rows[block]], points, pairs, Request(self._k)).distances

        parts = self._runner.map(rank, even_blocks(len(rows), _BLOCK / 2), "Sampling")
        true = np.concatenate(parts).reshape(-1, self._k)
        return true, gaps_of(nearest[:, -1]) <= encoder.largest_gaps(metric.reach(true[:, -1]))

    def _recalls(self, found: np.ndarray) -> np.ndarray:
        """Give each row's recall for each number of its first candidates, from their distances.

        A tie may stand in for the last neighbour, but not for a nearer one. The row itself,
        which is always found, does not count.
        """
        nearer, reach = self._true[:, -1:] * (1 - 1e-12), self._true[:, -1:] * (1 + 1e-12)
        n_ties = (self._true >= nearer).sum(axis=1, keepdims=True)
        ties = np.minimum(np.cumsum((found >= nearer) & (found <= reach), axis=1), n_ties)
        return (np.cumsum(found < nearer, axis=1) + ties - 1) / (self._k - 1)

    @cached_property
    def _planned(self) -> tuple[np.ndarray, np.ndarray]:
        """The recall that the index reaches for each row, and in proportion its work."""
        index = self._index
        if index.method is None:
            return np.ones(len(self._rows)), np.ones(len(self._rows))
        distances, effort = self._search(index, self._rows)
        steps = effort[:, STEPS] + 1
        if effort[:, EXACT].any():
            steps += effort[:, EXACT] * index.exact.steps(self._points[0:32], Request(self._k))
        return self._recalls(distances)[:, -1], steps

    def _margin(self, recalls: np.ndarray) -> float:
        error = float(recalls.std()) / np.sqrt(len(recalls))
        return max(_MARGIN * error, _LEAST_MARGIN * (1 - self._recall))

    def _reaches(self, recalls: np.ndarray) -> bool:
        return bool(recalls.mean() - self._margin(recalls) >= self._recall)

    def allowed(self, check: Check) -> float:
        """Give the share of misses at which the sample would about be content."""
        return max(1 - self._recall - self._margin(check.recalls), (1 - self._recall) / 2)

    def check(self, graph: Graph) -> Check:
        """Measure the graph as it stands, with up to a whole list of candidates for each row."""
        index, k, length = self._index, self._k, graph.length
        candidates, gaps = graph.candidates(self._rows, k, length + 1)
        is_listed, found = candidates >= 0, np.full(candidates.shape, np.inf)
        pairs = Pairs(np.arange(len(gaps) + 1) * (length + 1), candidates.ravel())
        pairs = pairs.where(is_listed.ravel())
        found[is_listed] = index.metric.distances(self._points, index.points, pairs)
        by_count = self._recalls(found)
        is_left = (gaps < graph.resolution) & (self._true[:, -1] > 0)
        is_left |= (gaps < 0) | graph.is_misplaced[self._rows]
        if is_left.any():
            by_count[is_left] = self._planned[0][is_left, None]
        means = by_count.mean(axis=0)
        count = k + int(np.argmax(means[k - 1 :] >= means[-1] - _THRIFT * (1 - self._recall)))
        recalls = by_count[:, count - 1]
        # Should the farthest rows fall short in the end, the index will help them out.
        is_far = gaps > np.quantile(gaps, 1 - FAR_SHARE)
        if is_far.any() and recalls[is_far].mean() < self._recall - LEEWAY:
            recalls = np.where(is_far, self._recall - LEEWAY, recalls)
        return Check(count, recalls, gaps, self._reaches(recalls))

    def share_to_leave(self, check: Check) -> tuple[float, float]:
        """Give the share of the index's work that is still needed, and the least gap it is for.

        Most misses are in the rows whose neighbours are farthest.
        """
        recalls, steps = self._planned
        for cut in np.unique(check.gaps)[::-1].tolist():
            is_left = check.gaps >= cut
            if self._reaches(np.where(is_left, recalls, check.recalls)):
                return float(steps[is_left].sum() / steps.sum()), cut
        return 1.0, 0.0
