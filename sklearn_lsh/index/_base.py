"""What every search method provides: it proposes candidates, which are then verified."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.index._answers import STEPS, Answers, Request, verify
from sklearn_lsh.index._coder import Coder
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._base import Metric, Points


class SearchMethod:
    """Proposes candidates among ``points``, which :meth:`search` then verifies."""

    metric: Metric
    points: Points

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
        """Answer the queries from their candidates alone."""
        steps = np.zeros(len(queries))
        answers = self.verify_all(queries, self.candidates(queries, request, steps), request)
        answers.effort[:, STEPS] += steps
        return answers

    def falls_short(self, queries: Points, answers: Answers, k: int) -> np.ndarray:
        """Mark the queries whose k nearest rows are left to the exact search after all."""
        return answers.pairs.sizes < k

    def search_one(self, row: Rows, request: Request) -> Answers | None:
        """Answer a single query by a short cut that counts no effort, or else give None."""
        return None

    def steps(self, queries: Points, request: Request) -> float:
        """Give the mean work of a query like these."""
        return float(self.search(queries, request).effort[:, STEPS].mean())

    def verify_all(self, queries: Points, groups: Iterable[Pairs], request: Request) -> Answers:
        """Answer from the candidates of consecutive groups of queries."""
        parts, done = [], 0
        for pairs in groups:
            group = queries[done : done + pairs.n_queries]
            parts.append(verify(self.metric, group, self.points, pairs, request))
            done += pairs.n_queries
        return Answers.stack(parts)


class ExactMethod(SearchMethod):
    """A method that misses nothing."""

    #: The steps that building it takes for each entry of the rows.
    build_cost: float

    def __init__(self, metric: Metric, points: Points) -> None:
        self.metric, self.points = metric, points


@dataclass(frozen=True, eq=False)
class HashedMethod(SearchMethod):
    """A method that follows a plan. For another plan over the same structure, ``replace`` it."""

    metric: Metric
    points: Points
    plan: Plan

    @classmethod
    def build(cls, metric: Metric, points: Points, plan: Plan, runner: Runner) -> Self:
        """Hash the points, and index their codes."""
        raise NotImplementedError

    @property
    def coder(self) -> Coder:
        """The plan's hasher."""
        assert self.plan.coder
        return self.plan.coder

    def cache(self) -> dict[str, Any] | None:
        """Give the arrays that spare a loaded index its hashing, with their ``kind``.

        Rename a kind whenever its meaning changes: a cache of an unknown kind is ignored.
        """
        return None

    @classmethod
    def read_cache(cls, cache: dict[str, Any], plan: Plan, n_rows: int) -> tuple[Any, ...] | None:
        """Check a cache, and give the fields after ``plan``, or None if it is of no use."""
        return None
