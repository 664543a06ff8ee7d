"""An inverted file (IVF) of RaBitQ codes, searched by products of 8-bit integers.

See Gao and Long, "RaBitQ: Quantizing High-Dimensional Vectors with a Theoretical Error Bound for
Approximate Nearest Neighbor Search". Each row is rotated and coded about its own cell's centre,
here with four bits for each coordinate. The error of an estimate is known, so the search stops by
its own k-th distance, and hardly more than k rows are measured.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import ndtri

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import NO_ROWS, Pairs
from sklearn_lsh._utils.rows import DenseRows, Rows
from sklearn_lsh.index._answers import Answers, Request, kth_values, select
from sklearn_lsh.index._collector import Allowed
from sklearn_lsh.index._method import ApproximateMethod, Draft
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index._probing import Alphas, Probing, Trial, calibrate_alphas, tried_depth
from sklearn_lsh.index._stopping_rule import (
    Shortlist,
    are_new,
    bit_recall,
    is_few,
    most_candidates,
    spread,
)
from sklearn_lsh.index.rabitq._inverted_file import (
    InvertedFile,
    Listed,
    Queries,
    coding_cost,
    count_cells,
    scan_cost,
    training_rows,
)
from sklearn_lsh.index.rabitq._rotation import rotated_width
from sklearn_lsh.index.rabitq._scan import Rule
from sklearn_lsh.index.rabitq._spaces import LiftedSpace, Space
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._products import NORM, ProductMetric

if TYPE_CHECKING:
    from sklearn_lsh.planning._sample import Sample

_MAX_WIDTH = 8192
#: The share of the rows that k neighbours are expected to need scanned, before there are cells.
_SCANNED_SHARE = 0.1
#: A metric that the codes only bound orders the rows otherwise. The rows within so many times the
#: k-th squared distance are listed for it, and the nearest k and so many more are screened first.
_STRETCH, _SPARE = 1.25, 4
_MOST_NORM_RATIO = 4


def _is_narrow(rows: Rows) -> bool:
    return isinstance(rows, DenseRows) and rows.n_features <= _MAX_WIDTH


@dataclass(frozen=True, eq=False)
class IVFRaBitQ(ApproximateMethod):
    """Proposes the rows whose estimated distance leaves them a chance."""

    name = "IVF-RaBitQ"
    algorithm = "sketch"
    filters = True

    file: InvertedFile
    alphas: Alphas

    @classmethod
    def draft(cls, sample: "Sample", to_beat: float) -> Draft | None:
        rows, k, recall = sample.points.rows, sample.request.k, sample.goal.recall
        hasher = sample.hasher("sketch")
        if not cls.may_suit(hasher, rows):
            return None
        width, share = rotated_width(rows.n_features), _SCANNED_SHARE * (1 if k else 4)
        cost = scan_cost(width, share * len(rows), 8 * k, share * count_cells(len(rows), width))

        def build() -> "IVFRaBitQ":
            coder = sample.coder(hasher, width) if cls.is_hashed else None
            plan = Plan("sketch", recall, recall, coder, k=k)
            return cls.build(sample.metric, sample.points, plan, sample.runner)

        return Draft(2 * coding_cost(len(rows), width) + cost + k * sample.pair_cost, build)

    @classmethod
    def follows(cls, plan: Plan) -> bool:
        """Its hasher is the centred SimHash of dense rows that are not too wide."""
        hasher: Any = plan.coder.hasher if plan.coder and super().follows(plan) else None
        centre = hasher.centre_ if getattr(hasher, "_is_centered", False) else None
        return centre is not None and len(centre) <= _MAX_WIDTH

    @staticmethod
    def may_suit(hasher: Any, rows: Rows) -> bool:
        """Tell whether a hasher will suit once it is fitted to these rows."""
        return _is_narrow(rows) and getattr(hasher, "_is_centered", False)

    @staticmethod
    def _space_of(metric: Any, points: Points, plan: Plan) -> Space:
        assert plan.coder
        return Space(metric, plan.coder.hasher)

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> Self:
        space = cls._space_of(metric, points, plan)
        shape = len(points), space.width
        file, homes = InvertedFile.build(lambda own: space.rows(points[own]), *shape, runner)
        usual = points[choose_rows(0, "usual", len(points), 128)]
        file = file.met_by(Queries.of(space.queries(usual), space.rounding))
        method = cls(metric, points, plan, file, Alphas()).with_attributes(_space=space)
        for widest in (0.5, 1.0):  # The first mostly finds all neighbours, in far fewer cells.
            trial = partial(method._trial, widest)
            alphas = calibrate_alphas(trial, homes, plan, runner, training_rows(*shape))
            if alphas.fewer < 0.7 * widest:
                break
        return method.with_attributes(alphas=alphas)

    def cache(self) -> dict[str, Any]:
        return {"kind": "rabitq-2", **self.file.arrays(), "alphas": self.alphas._asdict()}

    @classmethod
    def read_cache(cls, cache: dict[str, Any], plan: Plan, n_rows: int) -> tuple[Any, ...] | None:
        if cache.get("kind") != "rabitq-2":
            return None
        return InvertedFile.read(cache, n_rows), Alphas.read(cache)

    def among(self, allowed: Allowed) -> Self:
        file = self.file.among(allowed)
        return self.with_attributes(allowed=allowed, file=file, _space=self._space)

    def hasty(self) -> Self:
        planned, fewer, usual, far, *edges = self.alphas
        alphas = Alphas(0.8 * planned, 0.8 * fewer, 0.6 * usual, 0.6 * far, *edges)
        return self.with_attributes(alphas=alphas)

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        return np.full(len(queries), is_few(request.k, len(self.points)))

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        # The promise is for each pair, so every cell that the ball touches is scanned.
        placed, rule = self._place(queries), Rule(0, Probing(), 1.0, self._z, len(self.points))
        limits, done = placed.limits(self._space.reaches(queries, request.radius)), 0
        for listed in self.file.scan(placed, rule, limits):
            steps[done : (done := done + len(listed.steps))] += listed.steps
            yield listed.pairs

    def search(self, queries: Points, request: Request) -> Answers:
        if not (k := request.k):
            return super().search(queries, request)
        placed, probing = self._place(queries), self._probing(k)
        rule = self._rule(k, probing, _STRETCH if self._is_screened else 1.0, self._z)
        listed = Listed.join(self.file.scan(placed, rule))
        shortlist = Shortlist(self.metric, queries, self.points, k)
        shortlist.steps[:] += listed.steps
        seen, given_up = listed.pairs, listed.pairs.sizes < k
        if self._is_screened:
            seen, limits = self._screen(listed, placed, shortlist)
        else:
            shortlist.add(seen)
            limits = placed.limits(self._space.reaches(queries, shortlist.radii))
        # Where the k-th row lies beyond what was listed after all, a query scans once more.
        again = np.flatnonzero((limits > rule.stretch * listed.limits * 1.001) & ~given_up)
        if len(again):
            rule = rule._replace(k=0, probing=probing._replace(edges=(0.0, 0.0)), stretch=1.0)
            more = Listed.join(self.file.scan(placed.take(again), rule, limits[again]))
            pairs = spread(more.pairs, again, len(queries))
            shortlist.add(pairs.where(are_new(pairs, seen, len(self.points))))
            shortlist.steps[again] += more.steps
            given_up[again] = more.limits < 0
        return shortlist.answers(given_up)

    def _screen(
        self, listed: Listed, placed: Queries, shortlist: Shortlist
    ) -> tuple[Pairs, np.ndarray]:
        """Bound the nearest listed rows, and then those that might still be nearer.

        Give them, and how far the metric reaches among the codes. Its own bound is for the worst
        pair that could exist, so this takes the largest share of it that a query's rows were seen
        to need. A high recall comes nearer to the bound.
        """
        assert self.plan.recall
        pairs, squares, owners = listed.pairs, listed.squares, listed.pairs.queries
        is_first = squares <= kth_values(pairs, squares, shortlist.k + _SPARE)[owners]
        first, reaches = pairs.where(is_first), partial(self._space.reaches, shortlist.queries)
        bounds = np.square(reaches(shortlist.add(first)))
        shares = np.clip(squares[is_first], 0, bounds) / np.maximum(bounds, 1e-300) + (bounds == 0)
        seen = np.maximum.reduceat(np.append(shares, 0.0), first.starts[:-1])
        seen += (1 - seen) * min(0.005 / (1 - self.plan.recall), 1) ** 2
        limits = placed.limits(reaches(shortlist.radii)) * seen
        is_later = ~is_first & (squares <= limits[owners])
        if is_later.any():
            shortlist.add(pairs.where(is_later))
        return pairs.where(is_first | is_later), limits

    @cached_property
    def _space(self) -> Space:
        return self._space_of(self.metric, self.points, self.plan)

    @cached_property
    def _is_screened(self) -> bool:
        return self.metric.screen(self.points[0:1], self.points, Pairs.full(1, 1)) is not None

    @cached_property
    def _z(self) -> float:
        assert self.plan.recall
        return max(float(ndtri(bit_recall(self.plan.recall))), 1.0)

    def _place(self, queries: Points) -> Queries:
        return Queries.of(self._space.queries(queries), self._space.rounding)

    def _probing(self, k: int) -> Probing:
        return self.alphas.for_k(k, self.plan, bool(self.allowed))

    def _rule(self, k: int, probing: Probing, stretch: float, z: float) -> Rule:
        return Rule(k, probing, stretch, z, 4 * most_candidates(len(self.points), k))

    def _trial(
        self, widest: float, rows: np.ndarray, k: int, is_thorough: bool, hide_cell: bool
    ) -> Trial:
        placed, centres = self._place(self.points[rows]), self.file.centres
        hidden = centres.nearest(placed.points) if hide_cell else NO_ROWS
        rule = self._rule(k, Probing(foreign=is_thorough * widest**2), 1.0, 0.0)
        listed = Listed.join(self.file.scan(placed, rule, None, hidden))
        found = select(listed.pairs, listed.squares, Request(k))
        return Trial(*found, lambda: centres.margins(placed.points, hidden, 0.0)[-1])


class LiftedRaBitQ(IVFRaBitQ):
    """The same for inner products and Kreĭn features, which have no hasher."""

    name = "IVF-RaBitQ of rows lifted to a sphere"
    is_hashed = False

    @classmethod
    def draft(cls, sample: "Sample", to_beat: float) -> Draft | None:
        if not cls.accepts(sample.metric) or sample.points.summary is None:
            return None
        # Beside long rows, short ones are crowded at the pole, where no cells tell them apart.
        short, longest = np.quantile(sample.points.summary[:, NORM], [0.1, 0.999])
        return super().draft(sample, to_beat) if longest <= _MOST_NORM_RATIO * short else None

    @classmethod
    def accepts(cls, metric: Metric) -> bool:
        return isinstance(metric, ProductMetric)

    @classmethod
    def follows(cls, plan: Plan) -> bool:
        return plan.algorithm == cls.algorithm and plan.coder is None

    @staticmethod
    def may_suit(hasher: Any, rows: Rows) -> bool:
        return _is_narrow(rows)

    @staticmethod
    def _space_of(metric: Any, points: Points, plan: Plan) -> Space:
        return LiftedSpace(metric, points)

    def _probing(self, k: int) -> Probing:
        """Lifted distances hardly grow with k, so they do not tell when the trials end."""
        probing = super()._probing(k)
        is_tried = k * len(self.points) <= tried_depth(self.plan) * self.n_allowed
        return probing if is_tried else Probing(foreign=max(probing.foreign, 0.5))
