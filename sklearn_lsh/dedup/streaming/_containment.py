"""The records that contain a passage, found exactly by streaming them past an index of passages."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner, weighted_blocks
from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.rows import SparseRows, sizes_of
from sklearn_lsh.dedup._connected_components import Links
from sklearn_lsh.dedup._linkage import in_growing_blocks
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.dedup.streaming._fields import RecordShingler
from sklearn_lsh.dedup.streaming._settings import Removals, Settings
from sklearn_lsh.dedup.streaming._spool import RowSpool
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._index import Index
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._registry import get_metric
from sklearn_lsh.records._source import Records

#: The entries of the passages that are indexed at once. The inputs are read for each such part.
_INDEXED_ENTRIES = 3 * 2**20
#: A search among the passages of one size costs as much as listing so many matches.
_MATCHES_PER_SIZE = 16
#: The matches that are listed at a time. No record has more, as a part has fewer passages.
_LISTED_PAIRS = 2**20


def find_containing(corpus: Corpus, settings: Settings, warn: Callable[[str], None]) -> Removals:
    """Match each record of the inputs to the passage of which it has the largest share."""
    shingle = RecordShingler(corpus, settings)

    def search(passages: _Passages, records: Records) -> tuple[int, int, Links]:
        rows = shingle(records)
        return len(rows), int((rows.sizes == 0).sum()), passages.best_in(rows)

    found = []
    for first, sets in _passages(corpus, shingle, warn):
        work = partial(search, _Passages(sets, settings.threshold, Runner(corpus.n_threads)))
        row, n_empty = corpus.n_against, 0
        for n_rows, n_blank, links in corpus.scan(work, "Reading", corpus.inputs):
            found.append(Links(links.earlier + first, links.later + row, links.similarity))
            row, n_empty = row + n_rows, n_empty + n_blank
        del work
    best = Links.stack(found).best()
    similarity = np.maximum(best.similarity, settings.threshold)
    return Removals(best.later, best.earlier, best.earlier, similarity, n_empty)


class _Passages:
    """Lists the passages that each record contains, unless those are many, as with forms.

    Among passages of one size, the best is also the nearest by Jaccard distance, and that search
    skips the others.
    """

    def __init__(self, sets: SparseRows, threshold: float, runner: Runner) -> None:
        metric = get_metric("containment", {"of": "row"})
        self._sets, self._radius = sets, metric.widen(1 - threshold)
        self._index = Index.build(metric, sets, Plan(), runner)
        self._sizes = np.unique(sets.sizes[sets.sizes > 0])
        self._by_size: Once[list[tuple[np.ndarray, Index]]] = Once()

    def best_in(self, rows: SparseRows) -> Links:
        """Link each row that contains a passage to its best."""
        n_each, length = 0.0, max(rows.mean_size / max(self._sets.mean_size, 1), 1)

        def best(block: np.ndarray) -> Links:
            nonlocal n_each
            if n_each > _MATCHES_PER_SIZE * len(self._sizes) * length:
                return self._nearest(rows[block], block)
            found = []
            for part in np.array_split(block, int(n_each * len(block)) // _LISTED_PAIRS + 1):
                request = Request(radius=self._radius)
                (starts, listed), distances, _ = self._index.search(rows[part], request, SERIAL)
                firsts = starts[asked := np.flatnonzero(sizes_of(starts))]
                found.append(Links(listed[firsts], part[asked], 1 - distances[firsts]))
                n_each = len(listed) / max(len(part), 1)
            return Links.stack(found)

        # The passages count as few, or a batch of long records would be asked one at a time.
        n_passages = min(len(self._sets), 1024)
        return Links.stack(in_growing_blocks(best, np.flatnonzero(rows.sizes), n_passages, None))

    def _nearest(self, rows: SparseRows, numbers: np.ndarray) -> Links:
        found = []
        for size, (own, index) in zip(self._sizes, self._by_size.get(self._build), strict=True):
            pairs, distances, _ = index.search(rows, Request(1), SERIAL)
            shared = np.rint((1 - distances) * (rows.sizes + size) / (2 - distances))
            lacking = (size - shared) / size
            found.append(Links(own[pairs.rows], numbers, 1 - lacking).take(lacking <= self._radius))
        return Links.stack(found).best()

    def _build(self) -> list[tuple[np.ndarray, Index]]:
        groups = (np.flatnonzero(self._sets.sizes == size) for size in self._sizes)
        metric = get_metric("jaccard")
        return [(own, Index.build(metric, self._sets[own], Plan(), SERIAL)) for own in groups]


def _passages(
    corpus: Corpus, shingle: RecordShingler, warn: Callable[[str], None]
) -> Iterator[tuple[int, SparseRows]]:
    """Give the sets of the passages in one or more parts, each with the number of its first."""

    def measure(records: Records) -> tuple[SparseRows, int]:
        records = records.without_system()  # Every chat with the same prompt would contain it.
        fields = shingle.fields(records).values()
        return shingle(records), sum(map(shingle.shingle.count_short, fields))

    with RowSpool(shingle.no_rows.columns.dtype) as sets:
        n_short = 0
        for rows, count in corpus.scan(measure, "Indexing", corpus.against):
            sets.add(rows.sizes, rows.columns)
            n_short += count
        if n_short:
            size = shingle.shingle.size
            warn(
                f"Texts of --against that are shorter than one shingle: {n_short:,}. They match "
                f"only a whole text; to find them inside one, set --size below {size}."
            )
        if not corpus.n_against:
            sets.add(np.zeros(1, dtype=np.int64), shingle.no_rows.columns)  # It matches nothing.
        for part in weighted_blocks(sets.starts, _INDEXED_ENTRIES, 4):
            starts, columns = sets.take(np.arange(part.start, part.stop))
            yield part.start, SparseRows(starts, columns, None, shingle.no_rows.n_features)
