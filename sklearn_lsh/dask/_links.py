"""From verified links to clusters and labels: the one step that gathers anything."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sklearn_lsh._utils.rows import starts_of
from sklearn_lsh.dask._exchange import pack, unpack
from sklearn_lsh.dask._planning import POSITION, POSITION_BITS
from sklearn_lsh.dedup._connected_components import NO_LINKS, Links, connected_leaders

#: The similarity that marks a link from a row to an exact copy of it.
COPY = np.inf


class Clusters(NamedTuple):
    """The ids of the rows that are dropped, in order, and of the kept row that leads each."""

    dropped: np.ndarray
    leaders: np.ndarray

    def leaders_of(self, ids: np.ndarray) -> np.ndarray:
        """Give the leader of any rows; a kept row leads itself."""
        if not len(self.dropped):
            return ids
        at = np.minimum(np.searchsorted(self.dropped, ids), len(self.dropped) - 1)
        return np.where(self.dropped[at] == ids, self.leaders[at], ids)


def find_clusters(
    parts: Sequence[Links], find_leaders: Callable[[Links, int], np.ndarray]
) -> Clusters:
    """Cluster the rows that have a link. Copies follow their first, as on one machine."""
    earlier, later, similarity = map(np.concatenate, zip(NO_LINKS, *parts, strict=True))
    if not len(later):
        return Clusters(later, later)
    ids, ends = np.unique(np.append(earlier, later), return_inverse=True)
    ends, copied, first = ends.reshape(2, -1), similarity == COPY, np.arange(len(ids))
    np.minimum.at(first, ends[1, copied], ends[0, copied])
    first = first[first]  # From the first copy in a partition to the first of all.
    ends = first[ends]
    apart = ends[0] != ends[1]
    links = Links(ends.min(axis=0)[apart], ends.max(axis=0)[apart], similarity[apart])
    leaders = find_leaders(links, len(ids))[first]
    dropped = np.flatnonzero(leaders != np.arange(len(ids)))
    return Clusters(ids[dropped], ids[leaders[dropped]])


def spanning(*parts: Links) -> Links:
    """Keep one link for each dropped row, which connect what all the links did."""
    dropped, leaders = find_clusters(parts, connected_leaders)
    return Links(leaders, dropped, np.ones(len(dropped)))


def number_clusters(clusters: Clusters, sizes: np.ndarray) -> pd.DataFrame:
    """Send each partition its first new label, and the labels of its dropped rows."""
    dropped, leaders = clusters
    offsets = starts_of(sizes)
    # A leader's label is the number of kept rows before it.
    labels = offsets[leaders >> POSITION_BITS] + (leaders & POSITION)
    labels -= np.searchsorted(dropped, leaders)
    edges = np.searchsorted(dropped, np.arange(len(offsets)) << POSITION_BITS)
    spans = map(slice, edges[:-1], edges[1:])
    return pack(
        {
            number: (offsets[number] - span.start, dropped[span] & POSITION, labels[span])
            for number, span in enumerate(spans)
        }
    )


def keep_of(frame: pd.DataFrame, size: int) -> np.ndarray:
    """Write out the mask of one partition."""
    ((_, dropped, _),) = unpack(frame)
    keep = np.ones(size, dtype=bool)
    keep[dropped] = False
    return keep


def labels_of(frame: pd.DataFrame, size: int) -> np.ndarray:
    """Write out the labels of one partition."""
    ((first_label, dropped, their_labels),) = unpack(frame)
    labels = first_label - 1 + np.cumsum(keep_of(frame, size))
    labels[dropped] = their_labels
    return labels
