"""Exact search among sets, by a scan that counts overlaps (ScanCount, of Li, Lu and Lu).

A common column is a plane of bits in every tile of rows, and a rare one a list of rows, so narrow
sets, wide sets and skewed ones share one scan. Fetching the planes is most of the work, so a group
of queries visits each tile together.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import Rows, SparseRows
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._collector import Allowed
from sklearn_lsh.index._costs import OVERLAPS
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.index.exact._column_shares import ColumnShares
from sklearn_lsh.index.exact._inverted_index import Postings, find_slot, home_slot
from sklearn_lsh.index.exact.set_overlap._bit_sliced_counters import (
    GROUP,
    TILE,
    WORDS,
    add_planes,
    clear,
    increment,
)
from sklearn_lsh.index.exact.set_overlap._prefix_filter import prefix_candidates
from sklearn_lsh.index.exact.set_overlap._size_tiles import (
    Ratio,
    Tiles,
    build_tiles,
    first_tile,
    last_tie,
    longest_list,
    overlap_line,
    rank_tile,
    to_enter,
)
from sklearn_lsh.metrics._base import Metric, OverlapMetric, Points

#: A group ends at this many queries, planes or listed rows, so that it stays in the cache.
_QUERIES, _PLANES, _LISTED = 1024, 2**16, 2**19
#: The columns of ``_Scratch.members``.
_SIZE, _CHOSEN_AT, _N_COMMON, _N_RARE, _COUNT = range(5)


class _Scratch(NamedTuple):
    """What is known of each query of a group."""

    members: np.ndarray
    limits: np.ndarray
    #: The ratios of the best rows so far, of shape (n_members, k).
    best: np.ndarray
    #: The offsets of the planes of one query after another.
    chosen: np.ndarray
    #: Query ``q`` has a rare column in ``listed[edges[q, t]:edges[q, t + 1]]`` of tile ``t``.
    listed: np.ndarray
    edges: np.ndarray
    #: For one query at a time: the slots of its rare columns, its overlaps with a tile, and a
    #: clear bit for each row.
    rare: np.ndarray
    counter: np.ndarray
    seen: np.ndarray
    #: The k lowest allowed rows.
    lowest: np.ndarray


@inline
def _split(
    columns: np.ndarray, postings: Postings, tiles: Tiles, chosen: np.ndarray, rare: np.ndarray
) -> tuple[int, int, int]:
    """Sort a query's columns into common and rare, and count them and the rare ones' rows."""
    for column in columns:
        slot = home_slot(postings.keys, column)
        simd.prefetch(postings.keys, slot)
        simd.prefetch(postings.starts, slot)
        simd.prefetch(tiles.plane_of, slot)
    n_common = n_rare = n_listed = 0
    for column in columns:
        slot = find_slot(postings.keys, column)
        length = postings.starts[slot + 1] - postings.starts[slot]
        if tiles.plane_of[slot]:
            chosen[n_common] = tiles.plane_of[slot] * WORDS
            n_common += 1
        elif length:
            simd.prefetch(postings.rows, postings.starts[slot])
            rare[n_rare] = slot
            n_rare += 1
            n_listed += length
    for i in range(n_common, n_common + GROUP):
        chosen[i] = 0
    return n_common, n_rare, n_listed


@inline
def _list_by_tile(
    rare: np.ndarray, postings: Postings, at: int, listed: np.ndarray, edges: np.ndarray
) -> None:
    """Sort the positions of the rare columns by tile, into ``listed`` from ``at``."""
    for tile in range(len(edges)):
        edges[tile] = 0
    for slot in rare:
        for position in postings.rows[postings.starts[slot] : postings.starts[slot + 1]]:
            edges[np.uint64(position // TILE + 1)] += 1
    for tile in range(len(edges)):
        edges[tile], at = at, at + edges[tile]
    # Each list starts one place to the right, so that filling it leaves its end there.
    for slot in rare:
        for position in postings.rows[postings.starts[slot] : postings.starts[slot + 1]]:
            end = np.uint64(position // TILE + 1)
            listed[np.uint64(edges[end])] = position % TILE
            edges[end] += 1


@inline
def _scan(
    ratio: Ratio,
    tiles: Tiles,
    scratch: _Scratch,
    found: np.ndarray,
    n_found: int,
    work: np.ndarray,
) -> bool:
    """Take a group through the tiles, from its middle query's size outwards.

    Query ``q`` keeps its k rows from ``found[q * k]``. The rows within a radius follow the first
    ``n_found``, each with ``q`` in its high half. Tell whether there was room for those.
    """
    members, counter, k = scratch.members, scratch.counter, scratch.best.shape[1]
    n_rows, n_tiles = len(tiles.rows), len(tiles.lowest)
    home = first_tile(tiles, members[len(work) // 2, _SIZE])
    for step in range(2 * max(home + 1, n_tiles - home)):
        tile = home - 1 - (step >> 1) if step & 1 else home + (step >> 1)
        if tile < 0 or tile >= n_tiles:
            continue
        least, most = tiles.sizes[tile * TILE], tiles.sizes[min(tile * TILE + TILE, n_rows) - 1]
        for query in range(len(work)):
            own, limit = members[query], scratch.limits[query]
            if limit < 0:
                continue
            own_found = found[query * k : query * k + k] if k else found[n_found:]
            late = tiles.lowest[tile] > last_tie(own_found, own[_COUNT], k, n_rows)
            needed = to_enter(overlap_line(ratio, limit), limit, ratio, own[_SIZE], least, late)
            listed = scratch.listed[scratch.edges[query, tile] : scratch.edges[query, tile + 1]]
            possible = min(own[_N_COMMON] + min(own[_N_RARE], len(listed)), most)
            if needed > possible:
                continue
            if not k and len(work) > 1 and len(own_found) <= TILE:
                return False
            depth = 3
            while possible >> depth:
                depth += 1
            clear(counter, depth)
            for position in listed:
                increment(counter, position)
            chosen = scratch.chosen[own[_CHOSEN_AT] :]
            add_planes(counter, depth, tiles.planes[tile], chosen, own[_N_COMMON])
            best, count = scratch.best[query], own[_COUNT]
            new_count, scratch.limits[query], n_read = rank_tile(
                tile,
                own[_SIZE],
                depth,
                needed,
                limit,
                ratio,
                tiles,
                counter,
                best,
                own_found,
                count if k else 0,
            )
            own[_COUNT] = new_count if k else count + new_count
            for i in range(0 if k else new_count):
                own_found[i] |= query << 32
            n_found += 0 if k else new_count
            work[query] += (
                OVERLAPS.counted + OVERLAPS.plane * own[_N_COMMON] + OVERLAPS.read * n_read
            )
    return True


@inline
def _complete(found: np.ndarray, count: int, seen: np.ndarray, lowest: np.ndarray) -> None:
    """Fill up with the lowest rows not yet found; all are at the largest ratio."""
    for i in range(count):
        seen[found[i] >> 6] |= np.uint64(1) << np.uint64(found[i] & 63)
    for row in lowest:
        if count < len(found):
            found[count] = row
            count += not seen[row >> 6] & np.uint64(1) << np.uint64(row & 63)
    for row in found:
        seen[row >> 6] = 0


@kernel
def _search(
    query_starts: np.ndarray,
    query_columns: np.ndarray,
    limit: float,
    ratio: Ratio,
    postings: Postings,
    tiles: Tiles,
    scratch: _Scratch,
    work: np.ndarray,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the best rows of each query, or those that may be within ``limit``.

    Those within a radius come in any order, each with its query in the high half of the word.
    Their number is not known, so a group whose rows overflow is done again in smaller ones.
    """
    members, k, n_tiles = scratch.members, scratch.best.shape[1], len(tiles.lowest)
    out, done, most = 0, first, len(members)
    while done < len(work) and out < BUFFER:
        n_members = min(most, len(work) - done, (BUFFER - out) // max(k, 1) + 1)
        chosen_at, listed_at, n_found, is_scanned = 0, 0, 0, False
        for member in range(n_members):
            query, own, count = done + member, members[member], -1
            columns = query_columns[query_starts[query] : query_starts[query + 1]]
            size, chosen, rare = len(columns), scratch.chosen[chosen_at:], scratch.rare
            n_common, n_rare, n_listed = _split(columns, postings, tiles, chosen, rare)
            work[query] = OVERLAPS.column * size
            if k == 0:
                budget = 5.0 * n_listed + n_tiles * (20 + 0.5 * n_common)
                seen, found = scratch.seen, rows[out + n_found :]
                count, n_read = prefix_candidates(
                    size, n_common, n_rare, budget, limit, ratio, postings, tiles, rare, seen, found
                )
                work[query] += OVERLAPS.prefix * n_read
                for i in range(count):
                    found[i] |= member << 32
            own[_SIZE], own[_CHOSEN_AT], own[_COUNT] = size, chosen_at, max(count, 0)
            own[_N_COMMON], own[_N_RARE] = n_common, n_rare
            scratch.limits[member], n_found = limit if count < 0 else -1.0, n_found + own[_COUNT]
            if count < 0:
                edges = scratch.edges[member]
                _list_by_tile(rare[:n_rare], postings, listed_at, scratch.listed, edges)
                work[query] += OVERLAPS.listed * n_listed + OVERLAPS.tile * n_tiles
                chosen_at, listed_at = chosen_at + n_common + GROUP, listed_at + n_listed
            # A query that its prefix has answered waits for no group.
            is_scanned |= count < 0
            is_full = chosen_at >= _PLANES or listed_at >= _LISTED or out + n_found >= BUFFER
            if is_full or not is_scanned:
                n_members = member + 1
                break
        group = work[done : done + n_members]
        if is_scanned and not _scan(ratio, tiles, scratch, rows[out:], n_found, group):
            most = max(n_members // 4, 1)
            continue
        offset = (done - first) << 32
        for member in range(n_members):
            n_found = members[member, _COUNT]
            if n_found < k:
                _complete(rows[out : out + k], n_found, scratch.seen, scratch.lowest)
            for i in range(0 if k else n_found):
                rows[out + i] += offset
            out, done = out + max(n_found, k), done + 1
            starts[done - first] = out
    return done - first


class SetOverlapSearch(ExactMethod):
    """Finds the sets with the least ratio to a query. Columns of a row may be in any order."""

    metric: OverlapMetric
    name = "Bit-sliced ScanCount with prefix filtering"
    filters = True
    build_cost = OVERLAPS.build
    large_kernels = (_search,)

    def __init__(self, metric: OverlapMetric, points: Points) -> None:
        super().__init__(metric, points)
        sets, universe = metric.as_sets(points.rows), metric.universe(points.rows)
        self._ratio = Ratio(*metric.agreement_weights, universe)
        self._tiles, self._postings = build_tiles(sets)

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        return isinstance(metric, OverlapMetric)

    @classmethod
    def bid(cls, metric: Metric, points: Points, request: Request) -> float:
        assert isinstance(metric, OverlapMetric)
        columns = ColumnShares.of(points.rows, metric.as_sets)
        scan = 0.1 * OVERLAPS.scale + columns.row_cost(OVERLAPS.listed, OVERLAPS.plane / TILE)
        return OVERLAPS.column * columns.chances.sum() + len(points) * scan

    def among(self, allowed: Allowed) -> Self:
        bits = allowed.bits(self._tiles.rows, len(self._tiles.allowed))
        return self.with_attributes(allowed=allowed, _tiles=self._tiles._replace(allowed=bits))

    def schedule(self, queries: Rows, request: Request, runner: Runner) -> np.ndarray | None:
        # A group scans outwards from one size, and finds its neighbours soonest if all have it.
        if isinstance(queries, SparseRows) and len(queries) > 1024:
            return np.argsort(queries.sizes, kind="stable")
        return None

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        """List exactly the ``k`` best rows, or a superset of those within the radius."""
        sets, k = self.metric.as_sets(queries.rows), request.k
        limit = 1.0 if k else self.metric.reach(request.radius)
        n_rows, n_tiles = len(self._tiles.rows), len(self._tiles.lowest)
        longest = int(sets.sizes.max())
        n_members = min(len(queries), _QUERIES, 2**18 // n_tiles + 1, BUFFER // max(k, 1) + 1)
        most_listed = min(longest * longest_list(n_rows), len(self._postings.rows))
        scratch = _Scratch(
            members=np.empty((n_members, 5), dtype=np.int64),
            limits=np.empty(n_members),
            best=np.empty((n_members, k)),
            chosen=np.empty(_PLANES + longest + GROUP, dtype=np.int32),
            listed=np.empty(_LISTED + most_listed, dtype=np.uint16),
            edges=np.empty((n_members, n_tiles + 1), dtype=np.int64),
            rare=np.empty(longest, dtype=np.int64),
            counter=np.empty((max(longest.bit_length(), 3) + 1) * WORDS, dtype=np.uint64),
            seen=np.zeros(n_rows // 64 + 1, dtype=np.uint64),
            lowest=self.allowed.collector(k).lowest,
        )
        index = self._ratio, self._postings, self._tiles
        arguments = (min(limit, 1.0), *index, scratch, steps)
        groups = buffered(
            lambda *buffer: _search(sets.starts, sets.columns, *arguments, *buffer),
            len(queries),
            k or n_rows,
        )
        return groups if k else (Pairs(at, np.sort(words) & (2**32 - 1)) for at, words in groups)
