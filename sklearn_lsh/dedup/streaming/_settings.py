"""What a job is asked, and what it answers."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Settings:
    """The parameters of ``ShingleVectorizer`` and ``Deduplicator``, and the job's own."""

    threshold: float = 0.8
    recall: float = 0.99
    linkage: str = "connected"
    analyzer: str = "multilingual"
    size: int = 3
    seed: int = 0
    #: Which of a cluster stays: "first" or "longest".
    keep: str = "first"
    #: Whether the records to compare against are sought inside those of the inputs.
    contains: bool = False
    #: Whether the fields of a record must "each" be similar, or are "joined", as a lone one is.
    combine: str = "joined"
    #: What does not count in a text.
    ignore: tuple[re.Pattern[str], ...] = ()


class Removals(NamedTuple):
    """The records to remove, by their numbers in the corpus."""

    #: In rising order.
    rows: np.ndarray
    #: The record that stands for each.
    kept: np.ndarray
    #: The record that each was compared with, and their similarity.
    matched: np.ndarray
    similarity: np.ndarray
    #: The records of the inputs that have no shingle, all of which stay.
    n_empty: int
    #: The K and L of the tables, or None for an exact search.
    tables: tuple[int, int] | None = None
    #: A warning about the clusters, in the command's words.
    doubt: str | None = None
