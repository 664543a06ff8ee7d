"""What the planner decided. A plan holds no rows, and never changes."""

from dataclasses import dataclass
from typing import NamedTuple

from sklearn_lsh.index._coder import Coder

#: The limit on K * L.
MAX_TABLE_HASHES = 2**16


class Budget(NamedTuple):
    """What a Kreĭn search for up to ``k`` neighbours starts with."""

    k: int
    #: The candidates to verify, chosen by sketch.
    count: int  # type: ignore[assignment]


@dataclass(frozen=True)
class Plan:
    """How to index and search any rows like those it was made for."""

    algorithm: str = "exact"
    #: The recall to keep, by exact search if need be. None obeys the user's tables.
    recall: float | None = None
    expected_recall: float = 1.0
    coder: Coder | None = None
    K: int | None = None
    L: int | None = None
    #: Whether a sketch filters the candidates of the tables.
    filtered: bool = False
    #: The number of neighbours that it was made for, or 0 if it was made for a radius.
    k: int = 0
    #: In rising order of k. A request for more neighbours than the last is searched exactly.
    budgets: tuple[Budget, ...] = ()

    def budget(self, k: int) -> Budget | None:
        """Give the least budget that covers ``k`` neighbours. A radius, whose k is 0, has none."""
        return next((budget for budget in self.budgets if budget.k >= k > 0), None)
