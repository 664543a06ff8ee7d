"""What is known about the duplicates among the rows so far, and how a batch extends it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.fingerprints import fingerprints
from sklearn_lsh._utils.pairs import NO_ROWS
from sklearn_lsh._utils.rows import Rows, stack_rows
from sklearn_lsh._utils.state import require, stored_array
from sklearn_lsh.dedup._connected_components import NO_LINKS, Links
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._distinct import first_copies, known_among
from sklearn_lsh.neighbors._segment_search import search
from sklearn_lsh.neighbors._segments import Collection


class Duplicates(NamedTuple):
    """Copies and similar pairs. A collection holds the first copy of each non-empty row."""

    #: For each row, the lowest row that equals it; an empty row equals none.
    first: np.ndarray
    #: The row that each row of the collection is.
    distinct: np.ndarray
    #: The similar pairs among those.
    links: Links
    #: The fingerprints of the collection's rows, if they have been worked out.
    prints: np.ndarray | None = None

    @classmethod
    def none(cls) -> "Duplicates":
        """Know of no rows."""
        return cls(NO_ROWS, NO_ROWS, NO_LINKS, np.empty(0, dtype=np.uint64))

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
        grown = Duplicates(
            np.append(self.first, first),
            np.append(self.distinct, own[new]),
            self.links,
            np.append(known, prints[new]),
        )
        return grown, rows.take(new, runner.quiet)

    def with_links(self, links: Links) -> "Duplicates":
        """Add links between rows of the collection."""
        if not len(links.later):
            return self
        added = self.distinct[links.earlier], self.distinct[links.later], links.similarity
        return self._replace(links=Links(*map(np.append, self.links, added)))

    def leaders(self, linkage: Callable[[Links, int], np.ndarray]) -> np.ndarray:
        """Give the first row of each row's cluster."""
        if not len(self.links.later):
            return self.first
        # Most rows have no link, and each batch would pay for them again.
        is_linked = np.zeros(len(self.first), dtype=bool)
        is_linked[self.links.earlier] = is_linked[self.links.later] = True
        linked, leaders = np.flatnonzero(is_linked), np.arange(len(self.first))
        leaders[linked] = np.arange(len(linked))
        few = Links(leaders[self.links.earlier], leaders[self.links.later], self.links.similarity)
        leaders[linked] = linked[linkage(few, len(linked))]
        return leaders[self.first]

    def state(self) -> dict[str, np.ndarray]:
        """Give the arrays to store."""
        return {"first": self.first, "distinct": self.distinct, **self.links._asdict()}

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
        return cls(first, distinct, Links(earlier, later, similarity))


def links_of_newest(collection: Collection, n_new: int, request: Request, runner: Runner) -> Links:
    """Link each of the last ``n_new`` rows to the earlier rows within the radius."""
    chosen = np.arange(len(collection) - n_new, len(collection))
    if n_new and len(collection.segments) == 1:
        colliding = collection.segments[0].index(runner).may_have_neighbours(request)
        chosen = colliding[colliding >= chosen[0]]
    if not len(chosen):
        return NO_LINKS
    queries = None if len(chosen) == len(collection) else collection.take(chosen)
    pairs, distances, _ = search(collection, queries, request, runner)
    later = chosen[pairs.queries]
    keep = pairs.rows < later
    return Links(pairs.rows[keep], later[keep], 1 - distances[keep])
