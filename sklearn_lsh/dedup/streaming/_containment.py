"""The records that contain a passage, found exactly by streaming them past an index of passages."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner, weighted_blocks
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
_INDEXED_ENTRIES = 2**22
#: Records that contain so many passages find the best one sooner than they list them all.
_MANY_MATCHES = 64


def find_containing(corpus: Corpus, settings: Settings, warn: Callable[[str], None]) -> Removals:
    """Match each record of the inputs to the passage of which it has the largest share."""
    shingle = RecordShingler(corpus, settings)
    metric = get_metric("containment", {"of": "row"})
    request = Request(radius=metric.widen(1 - settings.threshold))

    def search(index: Index, records: Records) -> tuple[int, int, Links]:
        rows = shingle(records)
        wish = request

        def best(block: np.ndarray) -> Links:
            nonlocal wish
            (starts, found), distances, _ = index.search(rows[block], wish, SERIAL)
            if len(found) > _MANY_MATCHES * len(block):
                wish = Request(1)
            asked = np.flatnonzero(sizes_of(starts))
            asked = asked[distances[starts[asked]] <= request.radius]
            return Links(found[starts[asked]], block[asked], 1 - distances[starts[asked]])

        filled = np.flatnonzero(rows.sizes)
        # The passages count as few, or a batch of long records would be asked one at a time.
        links = in_growing_blocks(best, filled, min(len(index), 1024), None)
        return len(rows), len(rows) - len(filled), Links.stack(links)

    found = []
    for first, passages in _passages(corpus, shingle, warn):
        index = Index.build(metric, passages, Plan(), Runner(corpus.n_threads))
        row, n_empty = corpus.n_against, 0
        for n_rows, n_blank, links in corpus.scan(partial(search, index), "Reading", corpus.inputs):
            found.append(Links(links.earlier + first, links.later + row, links.similarity))
            row, n_empty = row + n_rows, n_empty + n_blank
    best = Links.stack(found).best()
    similarity = np.maximum(best.similarity, settings.threshold)
    return Removals(best.later, best.earlier, best.earlier, similarity, n_empty)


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
