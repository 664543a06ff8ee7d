"""Whether to build the neighbour graph of all rows by its own method, and when to stop."""

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh.index._answers import Answers
from sklearn_lsh.index._index import Index


def own_neighbours(
    index: Index, k: int, recall: float, seed: int, runner: Runner
) -> Answers | None:
    """Give the ``k`` nearest rows of each row, itself among them, or None to leave it to index."""
    return None
