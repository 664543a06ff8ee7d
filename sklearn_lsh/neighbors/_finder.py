"""The first stage of a search: something that proposes candidates."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.neighbors._answers import STEPS, Answers, Request, verify


class Finder(ABC):
    """Proposes candidates among ``points``, which :meth:`search` then verifies."""

    def __init__(self, metric: Metric, points: Points) -> None:
        self.metric, self.points = metric, points

    def serves(self, queries: Points, request: Request) -> np.ndarray:
        """Mark the queries for which the candidates reach the promised recall."""
        return np.ones(len(queries), dtype=bool)

    @abstractmethod
    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        """Give candidates for consecutive groups of queries, and add their work to ``steps``."""

    def search(self, queries: Points, request: Request) -> Answers:
        """Answer the queries from their candidates alone."""
        steps, parts, done = np.zeros(len(queries)), [], 0
        for pairs in self.candidates(queries, request, steps):
            group = queries[done : done + pairs.n_queries]
            parts.append(verify(self.metric, group, self.points, pairs, request))
            done += pairs.n_queries
        answers = Answers.stack(parts)
        answers.effort[:, STEPS] += steps
        return answers


class ExactFinder(Finder):
    """A finder that misses nothing."""

    #: The steps that building it takes for each entry of the rows.
    build_cost: float
