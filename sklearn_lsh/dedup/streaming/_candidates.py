"""The connected components of the rows that share a key.

No match joins two components, so they are compared a group at a time, on any thread.
"""

import numpy as np

from sklearn_lsh._utils.blocks import weighted_blocks
from sklearn_lsh._utils.rows import starts_of
from sklearn_lsh._utils.threads import in_order
from sklearn_lsh.dedup._connected_components import Links
from sklearn_lsh.dedup._union_find import find, unite
from sklearn_lsh.dedup.streaming._progress import Progress
from sklearn_lsh.dedup.streaming._spool import KeySpool
from sklearn_lsh.index.tables._buckets import MAX_ROWS, sort_table

#: The entries in a group, where each row counts for some more.
_GROUP_ENTRIES, _ROW_ENTRIES = 2**20, 64


def _neighbours(keys: np.ndarray) -> Links:
    """Link each row to the one before it in its bucket."""
    table = keys.astype(np.uint64)
    table <<= np.uint64(32)
    table |= np.arange(len(keys), dtype=np.uint32)
    sort_table(table)
    at = np.flatnonzero(table[1:] ^ table[:-1] <= np.uint64(MAX_ROWS))
    earlier, later = ((table[at + step] & np.uint64(MAX_ROWS)).view(np.int64) for step in (0, 1))
    return Links(earlier, later, np.zeros(len(at), dtype=bool))


def find_candidates(
    keys: KeySpool, n_against: int | None, n_threads: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """List the rows that have company in their component, and the lowest row of that.

    With ``n_against``, a component must have rows on both sides of that number.
    """
    if keys.n_rows > MAX_ROWS:
        raise ValueError(f"At most {MAX_ROWS:,} records can be compared; got {keys.n_rows:,}.")
    parents, counts = np.arange(keys.n_rows), np.ones(keys.n_rows, dtype=np.int64)
    counts[: n_against or 0] = 0
    tables = in_order(_neighbours, keys.tables(), n_threads, lambda table: table.nbytes)
    with progress("Sorting", keys.n_tables, "table") as advance:
        for done, links in enumerate(tables, 1):
            unite(parents, counts, links)
            advance(done)
    roots = find(parents, np.arange(keys.n_rows))
    if n_against is None:
        rows = np.flatnonzero(counts[roots] > 1)
    else:
        rows = np.flatnonzero((counts[roots] > 0) & (roots < n_against))
    return rows, roots[rows]


def groups_of(components: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    """Deal whole components into small groups, and give the sorted positions in each."""
    order = np.argsort(components, kind="stable")
    edges = np.flatnonzero(np.diff(components[order], prepend=-1, append=-1))
    weights = starts_of(sizes[order] + _ROW_ENTRIES)[edges] if len(order) else np.zeros(1)
    blocks = weighted_blocks(weights, _GROUP_ENTRIES)
    return [np.sort(order[edges[block.start] : edges[block.stop]]) for block in blocks]
