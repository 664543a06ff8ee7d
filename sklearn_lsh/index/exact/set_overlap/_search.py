"""Exact search among sets, by a scan that counts overlaps (ScanCount, of Li, Lu and Lu).

A common column is a plane of bits in every tile of rows, and a rare one a list of rows, so narrow
sets, wide sets and skewed ones share one scan. Fetching the planes is most of the work, so a group
of queries visits each tile together.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import Rows, SparseRows, miss_rate
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._base import ExactMethod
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
from sklearn_lsh.metrics._base import OverlapMetric, Points

#: A group ends at this many queries, planes or listed rows, so that it stays in the cache.
_QUERIES, _PLANES, _LISTED = 1024, 2**16, 2**19
#: The columns of ``_Scratch.members``.
_SIZE, _CHOSEN_AT, _N_COMMON, _N_RARE, _COUNT = range(5)


class _Costs(NamedTuple):
    """The steps for each thing that a search does."""

    column: float
    tile: float
    #: A tile that is counted, each of its planes, and each count that is read.
    counted: float
    plane: float
    read: float
    #: An entry of a rare column's list, in a scan and in a prefix.
    listed: float
    prefix: float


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
    costs: _Costs,
    found: np.ndarray,
    work: np.ndarray,
) -> None:
    """Take a group through the tiles, from its middle query's size outwards.

    Query ``q`` keeps its rows from ``found[q * k]``.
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
            own_found = found[query * k : query * k + (k or n_rows + 1)]
            late = tiles.lowest[tile] > last_tie(own_found, own[_COUNT], k, n_rows)
            needed = to_enter(overlap_line(ratio, limit), limit, ratio, own[_SIZE], least, late)
            listed = scratch.listed[scratch.edges[query, tile] : scratch.edges[query, tile + 1]]
            possible = min(own[_N_COMMON] + min(own[_N_RARE], len(listed)), most)
            if needed > possible:
                continue
            depth = 3
            while possible >> depth:
                depth += 1
            clear(counter, depth)
            for position in listed:
                increment(counter, position)
            chosen = scratch.chosen[own[_CHOSEN_AT] :]
            add_planes(counter, depth, tiles.planes[tile], chosen, own[_N_COMMON])
            best, count = scratch.best[query], own[_COUNT]
            own[_COUNT], scratch.limits[query], n_read = rank_tile(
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
                count,
            )
            work[query] += costs.counted + costs.plane * own[_N_COMMON] + costs.read * n_read


@inline
def _complete(found: np.ndarray, count: int, seen: np.ndarray) -> None:
    """Fill up with the lowest rows not yet found; all are at the largest ratio."""
    for i in range(count):
        seen[found[i] >> 6] |= np.uint64(1) << np.uint64(found[i] & 63)
    row = 0
    while count < len(found):
        found[count] = row
        count += not seen[row >> 6] & np.uint64(1) << np.uint64(row & 63)
        row += 1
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
    costs: _Costs,
    work: np.ndarray,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the best rows of each query, or those that may be within ``limit``.

    The answer to a radius has no known length, so those queries go one by one.
    """
    members, k, n_tiles = scratch.members, scratch.best.shape[1], len(tiles.lowest)
    out, done = 0, first
    while done < len(work) and out < BUFFER:
        n_members = min(len(members), len(work) - done, (BUFFER - out) // max(k, 1) + 1)
        chosen_at, listed_at, count = 0, 0, -1
        for member in range(n_members):
            query, own = done + member, members[member]
            columns = query_columns[query_starts[query] : query_starts[query + 1]]
            size, chosen, rare = len(columns), scratch.chosen[chosen_at:], scratch.rare
            n_common, n_rare, n_listed = _split(columns, postings, tiles, chosen, rare)
            own[_SIZE], own[_CHOSEN_AT], own[_COUNT] = size, chosen_at, 0
            own[_N_COMMON], own[_N_RARE], scratch.limits[member] = n_common, n_rare, limit
            work[query] = costs.column * size
            if k == 0:
                budget = 5.0 * n_listed + n_tiles * (20 + 0.5 * n_common)
                seen, found = scratch.seen, rows[out:]
                count, n_read = prefix_candidates(
                    size, n_common, n_rare, budget, limit, ratio, postings, tiles, rare, seen, found
                )
                work[query] += costs.prefix * n_read
            if count < 0:
                edges = scratch.edges[member]
                _list_by_tile(rare[:n_rare], postings, listed_at, scratch.listed, edges)
                work[query] += costs.listed * n_listed + costs.tile * n_tiles
            chosen_at, listed_at = chosen_at + n_common + GROUP, listed_at + n_listed
            if chosen_at >= _PLANES or listed_at >= _LISTED:
                n_members = member + 1
                break
        if count < 0:
            _scan(ratio, tiles, scratch, costs, rows[out:], work[done : done + n_members])
        for member in range(n_members):
            n_found = max(count, members[member, _COUNT])
            if n_found < k:
                _complete(rows[out : out + k], n_found, scratch.seen)
            out, done = out + max(n_found, k), done + 1
            starts[done - first] = out
    return done - first


class SetOverlapSearch(ExactMethod):
    """Finds the sets with the least ratio to a query. Columns of a row may be in any order."""

    metric: OverlapMetric
    build_cost = 30.0

    def __init__(self, metric: OverlapMetric, points: Points) -> None:
        super().__init__(metric, points)
        sets, universe = metric.as_sets(points.rows), metric.universe(points.rows)
        self._ratio = Ratio(*metric.agreement_weights, universe)
        self._tiles, self._postings = build_tiles(sets)

    @staticmethod
    def row_cost(shares: np.ndarray, chances: np.ndarray) -> float:
        """Estimate a query's steps for each row, from the rows and the queries with each column."""
        return float(0.1 + chances @ np.minimum(15.0 * shares, 6.0 / TILE))

    def schedule(self, queries: Rows, request: Request, runner: Runner) -> np.ndarray | None:
        # A group scans outwards from one size, and finds its neighbours soonest if all have it.
        if isinstance(queries, SparseRows) and len(queries) > 1024:
            return np.argsort(queries.sizes, kind="stable")
        return None

    def _costs(self, k: int) -> _Costs:
        # A group of queries shares each fetch of a tile, but those for a radius go one by one.
        plane = 6.0 if k else 8.0 + 16 * miss_rate(self._tiles.planes.nbytes)
        return _Costs(40.0, 12.0, 75.0, plane, 60.0, 15.0, 25.0)

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        """List exactly the ``k`` best rows, or a superset of those within the radius."""
        sets, k = self.metric.as_sets(queries.rows), request.k
        limit = 1.0 if k else self.metric.reach(request.radius)
        n_rows, n_tiles = len(self._tiles.rows), len(self._tiles.lowest)
        longest = int(sets.sizes.max())
        n_members = min(len(queries), _QUERIES, 2**18 // n_tiles + 1, BUFFER // k + 1) if k else 1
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
        )
        index = self._ratio, self._postings, self._tiles
        arguments = (min(limit, 1.0), *index, scratch, self._costs(k), steps)
        return buffered(
            lambda *buffer: _search(sets.starts, sets.columns, *arguments, *buffer),
            len(queries),
            k or n_rows,
        )
