"""MinHash LSH over files, in two passes.

The first keeps only the table keys of each record. The second reads the records that share a key
again, and their sets are compared exactly. Keys and sets wait in temporary files.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.pairs import NO_ROWS, is_among
from sklearn_lsh._utils.rows import SparseRows, sizes_of
from sklearn_lsh.dedup._key_search import KeySearch, colliding, short_keys
from sklearn_lsh.dedup._linkage import best_links, link_rows, matches_of
from sklearn_lsh.dedup._row_store import PairSearch, RowStore
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.dedup.streaming._pipeline import in_order
from sklearn_lsh.dedup.streaming._settings import Removals, Settings
from sklearn_lsh.dedup.streaming._shingling import Shingler
from sklearn_lsh.dedup.streaming._spool import KeySpool, RowSpool
from sklearn_lsh.dedup.streaming.formats._source import Records, count_characters
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.metrics._registry import get_metric
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._planner import plan_corpus
from sklearn_lsh.theory._banding import tries_needed

#: A corpus with no more rows that have text, and no more entries, is searched exactly.
_FEW_ROWS, _FEW_ENTRIES = 2**12, 2**21
#: For each K, the most tables that it is worth. Shorter keys than 5 propose so many pairs in a
#: large corpus that a low threshold is allowed more.
_MOST_TABLES = {1: 8, 2: 512, 3: 256, 4: 128} | dict.fromkeys(range(5, 17), 32)


def table_shape(threshold: float, recall: float) -> tuple[int, int] | None:
    """Give the longest keys that reach the recall and their number of tables, if any do.

    Nothing is estimated from the files, so neither their format nor their number matters.
    """
    for K, most in reversed(_MOST_TABLES.items()) if recall < 1 else ():
        if (L := tries_needed(threshold**K, recall)) <= most:
            return K, int(L)
    return None


def find_near_duplicates(corpus: Corpus, settings: Settings) -> Removals:
    """Cluster the inputs or, if there are records to compare against, match the inputs to those."""
    return _Job(corpus, settings).run()


class _Job:
    def __init__(self, corpus: Corpus, settings: Settings) -> None:
        self.corpus, self.settings = corpus, settings
        self.shingle = Shingler(settings.analyzer, settings.size)
        self.metric, self.runner = get_metric("jaccard"), Runner(corpus.n_threads)
        self.request = Request(radius=self.metric.widen(1 - settings.threshold))

    def run(self) -> Removals:
        plan = self._plan()
        with RowSpool(np.uint32) as keys, RowSpool(self.shingle.no_rows.columns.dtype) as sets:
            if plan.coder is None:
                batches = self.corpus.scan(self._measured, "Reading")
                lengths = self._spool(batches, sets)
                is_filled = sizes_of(sets.starts) > 0
                candidates, places = (np.flatnonzero(is_filled),) * 2
            else:
                is_filled, candidates = self._candidates(plan, keys)
                batches = self.corpus.fetch(self._measured, "Rereading", candidates)
                lengths, places = self._spool(batches, sets), np.arange(len(candidates))
            n_empty = int((~is_filled[self.corpus.n_against :]).sum())
            if self.settings.keep == "longest" and not self.corpus.against:
                order = np.argsort(-lengths[places], kind="stable")
                candidates, places = candidates[order], places[order]
            n_against = int((candidates < self.corpus.n_against).sum())
            search = self._search(plan, keys, sets, places)
            rows, kept, matched, similarity = self._link(search, len(places), n_against)
        order = np.argsort(candidates[rows])
        numbers = (candidates[each[order]] for each in (rows, kept, matched))
        similarity = np.maximum(similarity[order], self.settings.threshold)
        tables = (plan.K, plan.L) if plan.K and plan.L else None
        return Removals(*numbers, similarity, n_empty, tables)  # type: ignore[call-arg, arg-type]

    def _plan(self) -> Plan:
        """Choose the tables of ``Deduplicator(K=K, L=L, random_state=seed)``, or none."""
        shape = table_shape(self.settings.threshold, self.settings.recall)
        if shape is None:
            return Plan()
        n_rows = n_entries = 0
        batches = self.corpus.scan(lambda records: self.shingle(records.texts), None)
        with contextlib.closing(batches):
            for rows in batches:
                n_rows += np.count_nonzero(rows.sizes)
                n_entries += len(rows.columns)
                if n_rows > _FEW_ROWS or n_entries > _FEW_ENTRIES:
                    break
            else:
                return Plan()
        parameters = SearchParameters(self.request, self.settings.recall, "tables", *shape, None)
        # MinHash learns nothing from the rows that it is fitted on.
        any_row = SparseRows(np.arange(2), np.arange(1), None, rows.n_features)
        return plan_corpus(self.metric, any_row, 1, parameters, self.settings.seed, SERIAL)

    def _candidates(self, plan: Plan, their_keys: RowSpool) -> tuple[np.ndarray, np.ndarray]:
        """Mark the records that have text, list those that share a key, and spool their keys."""
        coder, n_tables = plan.coder, plan.L
        assert coder is not None and n_tables is not None

        def hashed(records: Records) -> tuple[np.ndarray, np.ndarray]:
            rows = self.shingle(records.texts)
            is_filled = rows.sizes > 0
            starts = rows.starts[np.append(is_filled, True)]
            filled = SparseRows(starts, rows.columns, None, rows.n_features)
            return is_filled, short_keys(coder, filled, n_tables)

        with KeySpool(n_tables) as keys:
            marks = []
            for is_filled, own in self.corpus.scan(hashed, "Reading"):
                marks.append(is_filled)
                keys.add(own)
            keys.flush()
            is_filled = np.concatenate(marks)
            n_against = int(is_filled[: self.corpus.n_against].sum())

            def sharing(table: np.ndarray) -> np.ndarray:
                return _across(table, n_against) if self.corpus.against else colliding([table])

            shares = np.zeros(is_filled.sum(), dtype=bool)
            tables = in_order(
                sharing, keys.tables(), lambda t: t.nbytes // 2, self.corpus.n_threads
            )
            with self.corpus.progress("Sorting", n_tables, "table") as advance:
                for done, rows in enumerate(tables, 1):
                    shares[rows] = True
                    advance(done)
            keys.copy_rows(np.flatnonzero(shares), their_keys)
        return is_filled, np.flatnonzero(is_filled)[shares]

    def _measured(self, records: Records) -> tuple[SparseRows, np.ndarray]:
        is_wanted = self.settings.keep == "longest"
        return self.shingle(records.texts), count_characters(
            records.texts
        ) if is_wanted else NO_ROWS

    def _spool(
        self, batches: Iterator[tuple[SparseRows, np.ndarray]], sets: RowSpool
    ) -> np.ndarray:
        """Keep the sets of some records, and give their lengths if those matter."""
        lengths = [NO_ROWS]
        for rows, own in batches:
            sets.add(rows.sizes, rows.columns)
            lengths.append(own)
        return np.concatenate(lengths)

    def _search(self, plan: Plan, keys: RowSpool, sets: RowSpool, places: np.ndarray) -> PairSearch:
        """Search the spooled rows at ``places``, which go by their positions in that array."""

        def take(rows: np.ndarray) -> SparseRows:
            return SparseRows(*sets.take(places[rows]), None, self.shingle.no_rows.n_features)

        def keys_of(rows: np.ndarray) -> np.ndarray:
            return keys.take(places[rows])[1].reshape(len(rows), plan.L or 0).T

        sizes = sets.starts[places + 1] - sets.starts[places]
        store = RowStore(self.metric, self.request, take, sizes, self.runner)
        return store if plan.coder is None else KeySearch(keys_of, store)

    def _link(self, search: PairSearch, n_rows: int, n_against: int) -> tuple[np.ndarray, ...]:
        """Give the rows to remove, and the kept row, the match and the similarity of each."""
        rows = np.arange(n_rows)
        if self.corpus.against:
            links = best_links(search, rows[n_against:], rows[:n_against])
            return links.later, links.earlier, links.earlier, links.similarity
        links = link_rows(self.settings.linkage, search, rows, n_rows)
        leaders, matched, similarity = matches_of(links, n_rows)
        removed = np.flatnonzero(matched >= 0)
        return removed, leaders[removed], matched[removed], similarity[removed]


def _across(keys: np.ndarray, n_first: int) -> np.ndarray:
    """List the rows that share a key with one on the other side of ``n_first``."""
    first, rest = keys[:n_first], keys[n_first:]
    is_met = is_among(rest, np.sort(first))
    return np.flatnonzero(np.append(is_among(first, np.sort(rest[is_met])), is_met))
