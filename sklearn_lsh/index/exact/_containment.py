"""Exact containment search, by prefix filtering on an inverted index.

Chaudhuri, Ganti and Kaushik, "A Primitive Operator for Similarity Joins in Data Cleaning": if all
but m elements of a set lie in another, then so does one of any m + 1 of them. That prefix is taken
from the rarest elements of the contained set, be it the query or the fitted row.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.heap import offer
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.mixing import STEP
from sklearn_lsh._utils.pairs import BUFFER, Pairs, buffered
from sklearn_lsh._utils.rows import SparseRows, count_below, starts_of
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._collector import Collector, admits
from sklearn_lsh.index._costs import CONTAINMENT
from sklearn_lsh.index._method import ExactMethod
from sklearn_lsh.index.exact._inverted_index import Postings, find_slot, home_slot, invert
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._containment import Containment

#: Lists are ordered by the bit length of their size, which is near enough and needs no sort.
_N_CLASSES = 34
#: A binary search in a list costs as much as reading so many of its entries.
_SEARCH_ENTRIES = 16
#: The shares of each row that an index of prefixes may hold; a radius takes the least it can.
_SHARES = (0.0, 0.125, 0.25, 0.5, 1.0)
_FILTER_BITS_EACH = 32
_BLOCK = 2**20
_ONE, _SIX, _LOW = np.uint64(1), np.uint64(6), np.uint64(63)


class _Scratch(NamedTuple):
    #: For each fitted row, the shared elements so far. All are 0 between queries.
    counts: np.ndarray
    #: The rows whose count is above 0.
    met: np.ndarray
    best: Collector
    #: For each element of one set, its slot; and their positions from the rarest.
    slots: np.ndarray
    order: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, n_rows: int, best: Collector, sets: SparseRows) -> "_Scratch":
        longest = int(sets.sizes.max(initial=0)) + 2
        counts, met = np.zeros(n_rows, np.int64), np.empty(n_rows + 1, np.int64)
        slots, order = np.empty((2, longest), np.int64)
        return cls(counts, met, best, slots, order, np.empty(_N_CLASSES + 1, np.int64))


@inline
def _may_lack(size: int, radius: float) -> int:
    """Count the elements that a set may lack, erring upwards."""
    return int(size * min(radius, 1.0) * (1 + 1e-12))


@inline
def _size_class(postings: Postings, slot: int) -> int:
    length = postings.starts[slot + 1] - postings.starts[slot]
    return (simd.float_bits(length + 0.5) >> 52) - 1022


@inline
def _rarest_first(columns: np.ndarray, postings: Postings, scratch: _Scratch) -> None:
    slots, order, ends = scratch.slots, scratch.order, scratch.ends
    for i in range(len(ends)):
        ends[i] = 0
    for i in range(len(columns)):
        coming = home_slot(postings.keys, columns[i])
        simd.prefetch(postings.keys, coming)
        simd.prefetch(postings.starts, coming)
    for i in range(len(columns)):
        slots[i] = find_slot(postings.keys, columns[i])
        ends[_size_class(postings, slots[i]) + 1] += 1
    for i in range(1, len(ends)):
        ends[i] += ends[i - 1]
    for i in range(len(columns)):
        size_class = _size_class(postings, slots[i])
        order[ends[size_class]] = i
        ends[size_class] += 1


@inline
def _emit(scratch: _Scratch, n_met: int, size: int, starts: np.ndarray, out: np.ndarray) -> int:
    """Write the rows that were met, or else the k best of all, and clear their counts.

    A count is a share of ``size`` or, if that is 0, of the row's own size, which ``starts`` gives.
    """
    counts, met, k = scratch.counts, scratch.met, len(scratch.best.rows)
    n_out = 0
    for row in scratch.best.lowest[: k if n_met < k else 0]:  # Those that share nothing tie.
        met[n_met] = row
        n_met += counts[row] == 0
    for row in met[:n_met]:
        if k:
            whole = max(size if size else starts[row + 1] - starts[row], 1)
            n_out = offer(scratch.best.values, out[:k], n_out, (whole - counts[row]) / whole, row)
        else:
            out[n_out] = row
            n_out += 1
        counts[row] = 0
    return n_out


@inline
def _drop_below(scratch: _Scratch, n_met: int, least: int) -> int:
    n_left = 0
    for row in scratch.met[:n_met]:
        is_left = scratch.counts[row] >= least
        scratch.met[n_left] = row
        scratch.counts[row] *= is_left
        n_left += is_left
    return n_left


@kernel
def _rows_around(
    query_starts: np.ndarray,
    columns: np.ndarray,
    postings: Postings,
    radius: float,
    scratch: _Scratch,
    reached: np.ndarray,
    steps: np.ndarray,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the rows that hold enough of each query; ``reached[c]`` counts those with c or more."""
    counts, met, k = scratch.counts, scratch.met, len(scratch.best.rows)
    for query in range(first, len(query_starts) - 1):
        own = columns[query_starts[query] : query_starts[query + 1]]
        _rarest_first(own, postings, scratch)
        for i in range(len(own) + 1):
            reached[i] = 0
        needed, n_met = max(len(own) - _may_lack(len(own), radius), 1), 0
        work = CONTAINMENT.column * len(own)
        for i in range(len(own)):
            slot, unread = scratch.slots[scratch.order[i]], len(own) - i
            listed = postings.rows[postings.starts[slot] : postings.starts[slot + 1]]
            if unread >= needed:  # Within the prefix, which shortens as the k best improve.
                for row in listed:
                    met[n_met], is_allowed = row, admits(scratch.best, row)
                    n_met += is_allowed & (counts[row] == 0)
                    counts[row] += is_allowed
                    reached[counts[row]] += 1
            else:
                n_met = _drop_below(scratch, n_met, needed - unread)
                if len(listed) < _SEARCH_ENTRIES * n_met:
                    for row in listed:
                        counts[row] += counts[row] > 0
                        reached[counts[row]] += 1
                elif len(listed):
                    for other in met[:n_met]:
                        if listed[min(count_below(listed, other), len(listed) - 1)] == other:
                            counts[other] += 1
                            reached[counts[other]] += 1
            work += CONTAINMENT.entry * min(len(listed), _SEARCH_ENTRIES * n_met)
            while k and needed < len(own) and reached[needed + 1] >= k:
                needed += 1
        n_met, done = _drop_below(scratch, n_met, needed), query - first
        out = rows[starts[done] :]
        starts[done + 1] = starts[done] + _emit(scratch, n_met, max(len(own), 1), query_starts, out)
        steps[query] += work
        if starts[done + 1] >= BUFFER:
            return done + 1
    return len(query_starts) - 1 - first


class _Prefixes(NamedTuple):
    """An inverted index of the rarest elements of each row."""

    postings: Postings
    #: A Bloom filter of one hash over its columns. Most of a query is ruled out by this alone.
    bits: np.ndarray
    #: For each row, the elements that are not indexed.
    n_left_out: np.ndarray


@inline
def _bit_of(bits: np.ndarray, column: int) -> tuple[np.uint64, np.uint64]:
    at = np.uint64(simd.scale_down(np.uint64(column) * STEP, 64 * len(bits)))
    return at >> _SIX, _ONE << (at & _LOW)


@kernel
def _set_bits(columns: np.ndarray, bits: np.ndarray) -> None:
    for column in columns:
        word, bit = _bit_of(bits, column)
        bits[word] |= bit


@kernel
def _mark_prefixes(
    starts: np.ndarray,
    columns: np.ndarray,
    lengths: np.ndarray,
    postings: Postings,
    scratch: _Scratch,
    marks: np.ndarray,
) -> None:
    for row in range(len(lengths)):
        _rarest_first(columns[starts[row] : starts[row + 1]], postings, scratch)
        for i in scratch.order[: lengths[row]]:
            marks[starts[row] + i] = True


@kernel
def _rows_inside(
    query_starts: np.ndarray,
    columns: np.ndarray,
    row_starts: np.ndarray,
    prefixes: _Prefixes,
    radius: float,
    scratch: _Scratch,
    steps: np.ndarray,
    first: int,
    starts: np.ndarray,
    rows: np.ndarray,
) -> int:
    """List the rows of whose prefix each query lacks no more than it may of the whole row."""
    (postings, bits, n_left_out), counts, met = prefixes, scratch.counts, scratch.met
    for query in range(first, len(query_starts) - 1):
        own, n_passed = columns[query_starts[query] : query_starts[query + 1]], 0
        for column in own:
            word, bit = _bit_of(bits, column)
            scratch.slots[n_passed] = column
            n_passed += (bits[word] & bit) != 0
        n_met, work = 0, CONTAINMENT.entry * len(own) + CONTAINMENT.column * n_passed
        for passed in scratch.slots[:n_passed]:
            slot = find_slot(postings.keys, passed)
            for row in postings.rows[postings.starts[slot] : postings.starts[slot + 1]]:
                met[n_met] = row
                n_met += counts[row] == 0
                counts[row] += 1
                work += CONTAINMENT.entry
        for other in met[:n_met]:
            size = row_starts[other + 1] - row_starts[other]
            at_most = min(counts[other] + n_left_out[other], len(own))
            counts[other] *= size - at_most <= _may_lack(size, radius)
            counts[other] *= admits(scratch.best, other)
        n_met, done = _drop_below(scratch, n_met, 1), query - first
        starts[done + 1] = starts[done] + _emit(scratch, n_met, 0, row_starts, rows[starts[done] :])
        steps[query] += work
        if starts[done + 1] >= BUFFER:
            return done + 1
    return len(query_starts) - 1 - first


class ContainmentSearch(ExactMethod):
    """Finds the rows that contain a query, or that a query contains."""

    name = "Prefix filtering for containment"
    filters = True
    build_cost = CONTAINMENT.build

    @classmethod
    def suits(cls, metric: Metric, points: Points) -> bool:
        return isinstance(metric, Containment)

    def __init__(self, metric: Metric, points: Points) -> None:
        super().__init__(metric, points)
        assert isinstance(metric, Containment)
        self._of_query, self._sets = metric.of_query, points.rows.to_sparse().trimmed()
        self._postings = _invert(self._sets)
        self._prefixes: dict[float, Once[_Prefixes]] = {share: Once() for share in _SHARES}

    def candidates(self, queries: Points, request: Request, steps: np.ndarray) -> Iterator[Pairs]:
        asked, n_rows = queries.rows.to_sparse(), len(self._sets)
        # Rows that share nothing are in no list, so a radius that admits them asks for all rows.
        k = min(request.k or n_rows * (request.radius >= 1), self.n_allowed)
        radius = 1.0 if k else float(request.radius)
        scratch = _Scratch.of(n_rows, self.allowed.collector(k), asked)
        given: tuple
        if self._of_query:
            fill, given = _rows_around, (self._postings, radius, scratch, scratch.slots.copy())
        else:
            share = min(share for share in _SHARES if share >= radius * (1 - 1e-9) - 1e-15)
            prefixes = self._prefixes[share].get(lambda: self._index_prefixes(share))
            fill, given = _rows_inside, (self._sets.starts, prefixes, radius, scratch)
        return buffered(
            lambda *buffer: fill(asked.starts, asked.columns, *given, steps, *buffer),
            len(asked),
            k or n_rows,
        )

    def _index_prefixes(self, share: float) -> _Prefixes:
        sets, postings = self._sets, self._postings
        # One element more than is needed rules out most rows that share a stray one.
        lengths = np.minimum((sets.sizes * share).astype(np.int64) + 2, sets.sizes)
        if share < 1:
            marks = np.zeros(len(sets.columns), dtype=bool)
            scratch = _Scratch.of(0, self.allowed.collector(0), sets)
            for block in sets.blocks(_BLOCK):
                starts = sets[block].starts
                _mark_prefixes(starts, sets.columns, lengths[block], postings, scratch, marks)
            sets = SparseRows(starts_of(lengths), sets.columns[marks], None, sets.n_features)
            postings = _invert(sets)
        n_columns = min(len(sets.columns), sets.n_features)
        bits = np.zeros(n_columns * _FILTER_BITS_EACH // 64 + 1, dtype=np.uint64)
        for start in range(0, len(sets.columns), _BLOCK):
            _set_bits(sets.columns[start : start + _BLOCK], bits)
        return _Prefixes(postings, bits, self._sets.sizes - lengths)


def _invert(sets: SparseRows) -> Postings:
    return invert(sets.with_values(None), np.arange(len(sets), dtype=np.uint32))
