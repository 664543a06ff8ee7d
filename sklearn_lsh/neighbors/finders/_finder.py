"""The first stage of a search: something that proposes candidates."""

from collections.abc import Iterable, Iterator

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.neighbors._answers import STEPS, Answers, Request, verify


class Finder:
    """Proposes candidates among ``points``, which :meth:`search` then verifies."""

    def __init__(self, metric: Metric, points: Points) -> None:
        self.metric, self.points = metric, points

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        """Mark the queries for which the candidates reach the promised recall."""
        return np.ones(len(queries), dtype=bool)

    def schedule(self, queries: Rows, request: Request, runner: Runner) -> np.ndarray | None:
        """Give an order in which the queries share the most cached rows, if that is worth it."""
        return None

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        """Give candidates for consecutive groups of queries, and add their work to ``steps``.

        A finder that needs distances before it can go on overrides :meth:`search` instead.
        """
        raise NotImplementedError

    def search(self, queries: Points, request: Request) -> Answers:
        """Answer the queries from their candidates alone."""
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
        for pairs in groups:
            group = queries[done : done + pairs.n_queries]
            parts.append(verify(self.metric, group, self.points, pairs, request))
            done += pairs.n_queries
        return Answers.stack(parts)


class ExactFinder(Finder):
    """A finder that misses nothing."""

    #: The steps that building it takes for each entry of the rows.
    build_cost: float
