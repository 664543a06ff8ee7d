"""What a job is asked, and what it answers."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_lsh.records._source import Records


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
    #: Whether the system prompts of chats count.
    has_system: bool = True
    #: Whether only identical texts are duplicates.
    exact: bool = False

    def counted(self, records: Records) -> Records:
        """Give the texts that count. A space stands for what is ignored, so no words merge."""
        records = records if self.has_system else records.without_system()
        return records.without(self.ignore, "" if self.exact else " ")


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
