"""What is known about the duplicates among the rows so far, and how a batch extends it."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.fingerprints import fingerprints
from sklearn_lsh._utils.limits import MAX_PAIRS, check_size
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.pairs import NO_ROWS
from sklearn_lsh._utils.rows import Rows, stack_rows
from sklearn_lsh._utils.state import require, stored_array
from sklearn_lsh.dedup._butina import butina
from sklearn_lsh.dedup._collection_search import finder_of, link_newest
from sklearn_lsh.dedup._connected_components import (
    LINKAGES,
    NO_LINKS,
    Links,
    count_with_copies,
    with_copies,
)
from sklearn_lsh.dedup._linkage import in_growing_blocks
from sklearn_lsh.dedup._row_store import Finder
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._distinct import first_copies, known_among
from sklearn_lsh.neighbors._segments import Collection

_TOO_MANY = "Read the clusters from labels_ instead, or raise threshold."
_N_PROBES = 32


class Duplicates(NamedTuple):
    """Copies and clusters. A collection holds the first copy of each non-empty row."""

    #: For each row, the lowest row that equals it; an empty row equals none.
    first: np.ndarray
    #: The row that each row of the collection is.
    distinct: np.ndarray
    #: Similar rows of the collection: one pair for each that is dropped.
    links: Links
    #: The linkage that chose those pairs. With None they are all the similar pairs.
    linkage: str | None
    #: For each row of the collection, the first of its cluster, or else its centre.
    leaders: np.ndarray
    #: The fingerprints of the collection's rows, if they have been worked out.
    prints: np.ndarray | None = None

    @classmethod
    def none(cls) -> "Duplicates":
        """Know of no rows."""
        return cls(NO_ROWS, NO_ROWS, NO_LINKS, None, NO_ROWS, np.empty(0, dtype=np.uint64))

    def with_rows(
        self, rows: Rows, collection: Collection | None, runner: Runner
    ) -> tuple["Duplicates", Rows]:
        """Find the copies among more rows; also give those that the collection must gain."""
        entries, known, old = rows.to_sparse(), self.prints, NO_ROWS
        prints = all_prints = fingerprints(entries, runner.quiet)
        pool = entries
        if collection is not None:
            if known is None:
                known = fingerprints(collection.rows().to_sparse(), runner.quiet)
            if len(old := known_among(known, prints)):
                pool = stack_rows([collection.take(old).to_sparse(), entries]).to_sparse()
                all_prints = np.append(known[old], prints)
        assert known is not None
        own = np.arange(len(self.first), len(self.first) + len(rows))
        in_pool = first_copies(pool, runner, all_prints)[len(old) :]
        first = np.where(entries.sizes > 0, np.append(self.distinct[old], own)[in_pool], own)
        new = np.flatnonzero((first == own) & (entries.sizes > 0))
        grown = self._replace(
            first=np.append(self.first, first),
            distinct=np.append(self.distinct, own[new]),
            prints=np.append(known, prints[new]),
        )
        return grown, rows.take(new, runner.quiet)

    def clustered(
        self, collection: Collection, linkage: str, request: Request, runner: Runner
    ) -> "Duplicates":
        """Take the collection's newest rows into the clusters, or all if the linkage is new."""
        links, leaders = self.links, self.leaders
        if linkage == "butina":
            if len(collection):
                copies, ranks = np.bincount(self.first), self._last_copies()
                given = copies[self.distinct], ranks[self.distinct]
                leaders, links = butina(collection, *given, request, runner)
            return self._replace(links=links, linkage=linkage, leaders=leaders)
        if self.linkage is None:
            leaders = LINKAGES[linkage](links, len(leaders))
        elif self.linkage != linkage:
            links, leaders = NO_LINKS, NO_ROWS
        n_old, leaders = len(leaders), np.append(leaders, np.arange(len(leaders), len(collection)))
        added = link_newest(collection, n_old, linkage, leaders, request, runner)
        return self._replace(links=Links.stack([links, added]), linkage=linkage, leaders=leaders)

    def row_leaders(self) -> np.ndarray:
        """Give the row that is kept for each row."""
        leaders = np.arange(len(self.first))
        leaders[self.distinct] = self.distinct[self.leaders]
        return (self._last_copies()[leaders] if self.linkage == "butina" else leaders)[self.first]

    def _last_copies(self) -> np.ndarray:
        """Give the last copy of each first one, which is the centre that RDKit takes."""
        last = np.arange(len(self.first))
        np.maximum.at(last, self.first, last.copy())
        return last

    def pairs(self, collection: Collection, request: Request, runner: Runner) -> Links:
        """Search for all the similar pairs of rows, in order."""
        links = self.links
        if self.linkage is not None and len(links.later):
            found = self._search(finder_of(collection, request, runner), runner)
            links = Links.stack([links, *found])
            links = links.take(np.lexsort((links.later, links.earlier)))
            is_new = np.diff(links.earlier, prepend=-1) | np.diff(links.later, prepend=-1)
            links = links.take(is_new != 0)
        links = links.renumbered(self.distinct)
        check_size(count_with_copies(links, self.first), MAX_PAIRS, "pairs", _TOO_MANY)
        return with_copies(links, self.first)

    def _search(self, finder: Finder, runner: Runner) -> list[Links]:
        """Search for the dropped rows, as each pair has one.

        A plan that was made for later batches may find a pair that the clusters missed. It is
        left out, so that pairs and clusters agree.
        """
        leaders, is_kept = self.leaders, self.leaders == np.arange(len(self.leaders))
        copies = np.bincount(self.first)[self.distinct].astype(float)
        # Under connected linkage, the link of a cluster of two is its only pair.
        is_known = (np.bincount(leaders)[leaders] == 2) & (self.linkage == "connected")
        dropped, n_pairs = np.flatnonzero(~is_kept & ~is_known), 0.0

        def count(links: Links) -> float:
            return float(copies[links.earlier] @ copies[links.later])

        def is_wanted(queries: np.ndarray, rows: np.ndarray) -> np.ndarray:
            is_together = (leaders[queries] == leaders[rows]) | (self.linkage != "connected")
            return is_together & (is_kept[rows] | (rows < queries))

        def gather(block: np.ndarray) -> Links:
            nonlocal n_pairs
            links = Links.stack(finder(block, is_wanted))
            n_pairs += count(links)
            check_size(n_pairs, MAX_PAIRS, "pairs or more", _TOO_MANY)
            return links

        if len(dropped) > _N_PROBES and len(dropped) * copies.max() * copies.sum() > MAX_PAIRS:
            probes = dropped[choose_rows(0, "probes", len(dropped), _N_PROBES), None]
            halves = [sum(map(count, finder(probe, np.not_equal))) / 2 for probe in probes]
            at_least = np.mean(halves) - 3 * np.std(halves) / np.sqrt(_N_PROBES)
            check_size(at_least * len(dropped), MAX_PAIRS, "pairs or so", _TOO_MANY)
        return in_growing_blocks(gather, dropped, len(leaders), runner)

    def state(self) -> dict[str, Any]:
        """Give what is stored. Its links are between rows, not rows of the collection."""
        return {
            "first": self.first,
            "distinct": self.distinct,
            "earlier": self.distinct[self.links.earlier],
            "later": self.distinct[self.links.later],
            "similarity": self.links.similarity,
            "linkage": self.linkage,
        } | ({"centres": self.leaders} if self.linkage == "butina" else {})

    @classmethod
    def read(cls, state: dict[str, Any], n_distinct: int) -> "Duplicates":
        """Undo :meth:`state`, for a collection of so many rows."""
        first = stored_array(state["first"], "first", np.int64, None)
        distinct = stored_array(state["distinct"], "distinct", np.int64, n_distinct)
        similarity = stored_array(state["similarity"], "similarity", np.float64, None)
        earlier = stored_array(state["earlier"], "earlier", np.int64, len(similarity))
        later = stored_array(state["later"], "later", np.int64, len(similarity))
        for rows in (first, distinct, earlier, later):
            require(((rows >= 0) & (rows < len(first))).all(), "a duplicate is not a row")
        require((first[distinct] == distinct).all(), "a copy is indexed")
        positions = np.full(len(first), -1)
        positions[distinct] = np.arange(n_distinct)
        links, linkage = Links(positions[earlier], positions[later], similarity), state["linkage"]
        require(((links.earlier >= 0) & (links.earlier < links.later)).all(), "a pair is misplaced")
        if linkage == "butina":
            centres = stored_array(state["centres"], "centres", np.int64, n_distinct)
            require(((centres >= 0) & (centres < n_distinct)).all(), "a centre is not a row")
            return cls(first, distinct, links, linkage, centres)
        require(linkage is None or linkage in list(LINKAGES), "its linkage is unknown")
        leaders = LINKAGES[linkage or "connected"](links, n_distinct)
        return cls(first, distinct, links, linkage, leaders)
