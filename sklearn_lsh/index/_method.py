"""What every search method provides: a bid for the job, and candidates, which are then verified."""

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._answers import STEPS, Answers, Request, verify
from sklearn_lsh.index._coder import Coder
from sklearn_lsh.index._collector import EVERY_ROW, Allowed
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Metric, Points

if TYPE_CHECKING:
    from sklearn_lsh.planning._sample import Sample

#: Answers a block of queries exactly.
ExactAnswers = Callable[[Points, Request], Answers]


class Draft(NamedTuple):
    """A method's bid."""

    #: The steps to index one row and to answer one query.
    cost: float
    #: Does the work, or gives None if the sample then shows that the recall is out of reach.
    build: Callable[[], Any]


class SearchMethod:
    """Proposes candidates among ``points``, which :meth:`search` then verifies."""

    #: The algorithm, in the field's words.
    name: ClassVar[str]
    #: Whether its candidates heed ``allowed``. If not, another method serves a search with a mask.
    filters: ClassVar[bool] = False
    metric: Metric
    points: Points
    allowed: Allowed = EVERY_ROW

    @property
    def n_allowed(self) -> int:
        """The number of rows that can be neighbours."""
        return len(self.allowed.rows) if self.allowed else len(self.points)

    def among(self, allowed: Allowed) -> Self:
        """Give the same method over the same structure, but for the allowed rows only."""
        return self.with_attributes(allowed=allowed)

    def with_attributes(self, **attributes: Any) -> Self:
        """Give a shallow copy that differs in some attributes."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        """Mark the queries for which the candidates reach the promised recall."""
        return np.ones(len(queries), dtype=bool)

    def schedule(self, queries: Rows, request: Request, runner: Runner) -> np.ndarray | None:
        """Give an order in which the queries share the most cached rows, if that is worth it."""
        return None

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        """Give candidates for consecutive groups of queries, and add their work to ``steps``.

        A method that needs distances before it can go on overrides :meth:`search` instead.
        """
        raise NotImplementedError

    def search(self, queries: Points, request: Request) -> Answers:
        """Answer the queries from their candidates alone. ``request.k`` is at most the rows."""
        steps = np.zeros(len(queries))
        answers = self.verify_all(queries, self.candidates(queries, request, steps), request)
        answers.effort[:, STEPS] += steps
        return answers

    def steps(self, queries: Points, request: Request) -> float:
        """Give the mean work of a query like these."""
        return float(self.search(queries, request).effort[:, STEPS].mean())

    def verify_all(self, queries: Points, groups: Iterable[Pairs], request: Request) -> Answers:
        """Answer from the candidates of consecutive groups of queries."""
        parts, done = [], 0
        for pairs in map(self.allowed.sift, groups):
            group = queries[done : done + pairs.n_queries]
            parts.append(verify(self.metric, group, self.points, pairs, request))
            done += pairs.n_queries
        return Answers.stack(parts)


class ExactMethod(SearchMethod):
    """A method that misses nothing, and so needs no plan and no sample."""

    #: The steps that building it takes for each entry of the rows.
    build_cost: ClassVar[float] = 0.0
    #: Those of its kernels that take so long to compile that a small job is done sooner without.
    large_kernels: ClassVar[tuple[Any, ...]] = ()

    def __init__(self, metric: Metric, points: Points) -> None:
        self.metric, self.points = metric, points

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        """Tell whether it can search these points."""
        raise NotImplementedError

    @classmethod
    def bid(cls, metric: Metric, points: Points, request: Request) -> float:
        """Estimate the steps of one query. This is asked only if it has a competitor."""
        return float(len(points))

    def is_confirmed(self) -> bool:
        """Tell, now that it is built, whether its bid stands."""
        return True


@dataclass(frozen=True, eq=False)
class ApproximateMethod(SearchMethod):
    """A method that follows a plan. For another plan over the same structure, ``replace`` it."""

    #: The value of ``algorithm=`` that asks for it, and that its plans have.
    algorithm: ClassVar[str]
    #: Whether its plans have a hasher.
    is_hashed: ClassVar[bool] = True
    #: Whether :meth:`falls_short` must see the answer from all the parts of a split index.
    is_judged_as_a_whole: ClassVar[bool] = False

    metric: Metric
    points: Points
    plan: Plan

    @classmethod
    def draft(cls, sample: "Sample", to_beat: float) -> Draft | None:
        """Bid for ``sample.goal``, if it suits and could cost less than ``to_beat``."""
        raise NotImplementedError

    @classmethod
    def accepts(cls, metric: Metric) -> bool:
        """Tell whether it can serve a metric. For a hashed method, the hasher decides that."""
        return True

    @classmethod
    def follows(cls, plan: Plan) -> bool:
        """Tell whether a plan, which may be a stored one, is for this method."""
        return plan.algorithm == cls.algorithm

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> Self:
        """Index the points."""
        raise NotImplementedError

    @property
    def coder(self) -> Coder:
        """The plan's hasher."""
        assert self.plan.coder
        return self.plan.coder

    def answer(self, queries: Points, request: Request, exact: ExactAnswers) -> Answers:
        """Give what :meth:`search` gives, with the help of the exact search if that is faster."""
        return self.search(queries, request)

    def search_one(self, row: Rows, request: Request) -> Answers | None:
        """Answer a single query by a short cut that counts no effort, or else give None."""
        return None

    def hasty(self) -> Self | None:
        """Give the same method with far less work and a lower recall, if it has such a form."""
        return None

    def falls_short(self, queries: Points, answers: Answers, k: int) -> np.ndarray:
        """Mark the queries whose k nearest rows are left to the exact search after all."""
        return answers.pairs.sizes < k

    def cache(self) -> dict[str, Any] | None:
        """Give the arrays that spare a loaded index its hashing, with their ``kind``.

        Rename a kind whenever its meaning changes: a cache of an unknown kind is ignored.
        """
        return None

    @classmethod
    def read_cache(cls, cache: dict[str, Any], plan: Plan, n_rows: int) -> tuple[Any, ...] | None:
        """Check a cache, and give the fields after ``plan``, or None if it is of no use."""
        return None
