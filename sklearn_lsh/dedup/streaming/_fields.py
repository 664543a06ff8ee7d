"""Records of several fields, which are one set of shingles or must each be similar.

In the second case a shingle carries a tag of its field. If every field of two records reaches a
Jaccard similarity, so does the union of any of the fields. One search over such a union therefore
finds all the candidates, and these are then measured field by field. The union leaves out the
fields that repeat, such as a system prompt, which would make every record a candidate of every
other.

A field of very few shingles, such as a label, reaches the threshold only with an equal one. The
searched shingles are salted with all such fields, so records that differ there are no candidates.
"""

import hashlib
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_lsh._utils.blocks import SERIAL, weighted_blocks
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import mix
from sklearn_lsh._utils.rows import SparseRows, _gather_runs, count_below, starts_of
from sklearn_lsh.dedup._connected_components import Links
from sklearn_lsh.dedup._row_store import Finder, PairSearch, Wanted
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.dedup.streaming._settings import Settings
from sklearn_lsh.dedup.streaming._shingling import Shingler
from sklearn_lsh.metrics._registry import get_metric
from sklearn_lsh.records._source import Records

#: A tagged column has 61 bits: one that is set if the search leaves its field out, 20 of a hash
#: of the field's name, and 40 of the shingle. A salt of 61 bits may be added.
_WIDTH, _LEFT_OUT, _SHINGLE_BITS = 2**62, 2**60, 40
#: A field repeats if its shingles occur this often, on average, in so many first records.
_REPEATS, _SAMPLED_RECORDS = 8, 1000
#: The entries of the pairs that are measured at a time.
_BLOCK_ENTRIES = 2**20


class RecordShingler:
    """Gives the set of each record. Its columns are tagged if ``combine`` is "each"."""

    def __init__(self, corpus: Corpus, settings: Settings) -> None:
        self.shingle, self._counted = Shingler(settings.analyzer, settings.size), settings.counted
        self._bags = Shingler(settings.analyzer, settings.size, as_bags=True)
        self.is_tagged = settings.combine == "each"
        self.no_rows = self.shingle.no_rows
        if self.is_tagged:
            self.no_rows = SparseRows(np.zeros(1, np.int64), np.empty(0, np.int64), None, _WIDTH)
            self._radius = get_metric("jaccard").widen(1 - settings.threshold)
            self._repeating = self._find_repeating(corpus.first_records(_SAMPLED_RECORDS))

    def __call__(self, records: Records) -> SparseRows:
        sets = {name: self.shingle(texts) for name, texts in self.fields(records).items()}
        parts = [self._tagged(*each) for each in sets.items()] if self.is_tagged else sets.values()
        if len(parts) == 1:
            return next(iter(parts))
        shape = records.n_rows, self.no_rows.n_features
        matrices = (
            sparse.csr_matrix((np.ones(len(rows.columns), bool), rows.columns, rows.starts), shape)
            for rows in parts
        )
        union = reduce(operator.add, matrices, sparse.csr_matrix(shape, dtype=bool))
        return SparseRows(union.indptr, union.indices, None, shape[1])

    def fields(self, records: Records) -> dict[str, Any]:
        """Give the texts that count."""
        return self._counted(records).fields

    def hashed(self, records: Records) -> SparseRows:
        """Give rows with the MinHash codes of :meth:`searched`. One field needs no sort."""
        if self.is_tagged or len(records.fields) != 1:
            return self.searched(self(records))
        (texts,) = self.fields(records).values() or [[None] * records.n_rows]
        return self._bags(texts)

    def searched(self, rows: SparseRows) -> SparseRows:
        """Give the part of each set that is hashed and searched. Only an empty set has none."""
        if not self.is_tagged:
            return rows
        sizes, salts = np.empty((2, len(rows)), dtype=np.int64)
        _choose_searched(rows.starts, rows.columns, self._radius, sizes, salts)
        starts = starts_of(sizes)
        columns = _gather_runs(rows.columns, rows.starts[:-1], starts, SERIAL)
        columns += np.repeat(salts, sizes)
        return SparseRows(starts, columns, None, _WIDTH)

    def _tagged(self, name: str, rows: SparseRows) -> SparseRows:
        digest = hashlib.sha256(name.encode(errors="surrogatepass")).digest()
        tag = int.from_bytes(digest[:8]) % _LEFT_OUT >> _SHINGLE_BITS << _SHINGLE_BITS
        if name in self._repeating or name.endswith(":system"):
            tag |= _LEFT_OUT
        if rows.n_features <= 2**_SHINGLE_BITS:
            return SparseRows(rows.starts, rows.columns + np.int64(tag), None, _WIDTH)
        shortened = sparse.csr_matrix(
            (np.ones(len(rows.columns), bool), (rows.columns >> 22) + tag, rows.starts.copy()),
            (len(rows), _WIDTH),
        )
        shortened.sum_duplicates()
        return SparseRows(shortened.indptr, shortened.indices, None, _WIDTH)

    def _find_repeating(self, sample: Iterator[Records]) -> set[str]:
        """Name the fields that repeat, but for the one that does so least."""
        columns: dict[str, list[np.ndarray]] = {}
        n_entries = 0
        for records in sample:
            for name, texts in self.fields(records).items():
                columns.setdefault(name, []).append(self.shingle(texts).columns)
                n_entries += len(columns[name][-1])
            if n_entries > 4 * _BLOCK_ENTRIES:
                break
        repeats = {
            name: len(own) / len(np.unique(own, return_counts=True)[0])
            for name, parts in columns.items()
            if len(own := np.concatenate(parts))
        }
        most = max(_REPEATS, min(repeats.values(), default=0))
        return {name for name, count in repeats.items() if count > most}


@kernel
def _choose_searched(
    starts: np.ndarray, columns: np.ndarray, radius: float, sizes: np.ndarray, salts: np.ndarray
) -> None:
    """Count each row's searched columns, and hash what any row that matches it has too.

    The fields that are left out come last. A row that has no others is searched whole. A set of
    n shingles is at least 1 / (n + 1) from any other.
    """
    for row in range(len(sizes)):
        own = columns[starts[row] : starts[row + 1]]
        count = count_below(own, _LEFT_OUT)
        sizes[row] = count if count else len(own)
        salt = np.uint64(0)
        while len(own):
            tag = own[0] | (2**_SHINGLE_BITS - 1)
            count = count_below(own, tag + 1)
            salt = mix(salt + np.uint64(tag))
            for column in own[: count if 1 - count / (count + 1) > radius + 1e-9 else 0]:
                salt = mix(salt + np.uint64(column))
            own = own[count:]
        salts[row] = salt >> np.uint64(3)


@kernel
def _least_jaccard(
    starts: np.ndarray, columns: np.ndarray, ones: np.ndarray, others: np.ndarray, out: np.ndarray
) -> None:
    """Give, for each pair of tagged rows, the similarity of the field that is least similar."""
    for pair in range(len(out)):
        one = columns[starts[ones[pair]] : starts[ones[pair] + 1]]
        other = columns[starts[others[pair]] : starts[others[pair] + 1]]
        least = 1.0
        while len(one) and len(other) and least > 0:
            bound = (min(one[0], other[0]) | (2**_SHINGLE_BITS - 1)) + 1
            n_one, n_other = count_below(one, bound), count_below(other, bound)
            i = j = n_shared = 0
            while i < n_one and j < n_other:
                left, right = one[i], other[j]
                n_shared += left == right
                i += left <= right
                j += left >= right
            least = min(least, n_shared / (n_one + n_other - n_shared))
            one, other = one[n_one:], other[n_other:]
        out[pair] = 0.0 if len(one) or len(other) else least


@dataclass(frozen=True)
class EachField:
    """Of the pairs that another search finds, gives those whose fields are each similar."""

    search: PairSearch
    #: Reads the whole, tagged sets of the rows with some sorted, distinct numbers.
    take: Callable[[np.ndarray], SparseRows]
    sizes: np.ndarray
    #: The greatest Jaccard distance of a field.
    radius: float

    def among(self, rows: np.ndarray) -> Finder:
        """Index some rows."""
        finder = self.search.among(rows)

        def find(queries: np.ndarray, wanted: Wanted) -> Iterator[Links]:
            for links in finder(queries, wanted):
                weights = self.sizes[links.earlier].astype(np.int64) + self.sizes[links.later]
                for block in weighted_blocks(starts_of(weights), _BLOCK_ENTRIES):
                    yield self._measured(links.earlier[block], links.later[block])

        return find

    def _measured(self, earlier: np.ndarray, later: np.ndarray) -> Links:
        ends, which = np.unique(np.append(earlier, later), return_inverse=True)
        rows, similarity = self.take(ends), np.empty(len(later))
        _least_jaccard(rows.starts, rows.columns, *which.reshape(2, -1), similarity)
        return Links(earlier, later, similarity).take(1 - similarity <= self.radius)
