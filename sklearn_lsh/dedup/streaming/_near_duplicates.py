"""MinHash LSH over files, in two passes.

The first keeps only the table keys of each record. The second reads the records that share a key
again, and their sets are compared exactly. Keys and sets wait in temporary files.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from sklearn_lsh._utils.blocks import SERIAL, Runner
from sklearn_lsh._utils.pairs import NO_ROWS
from sklearn_lsh._utils.rows import SparseRows, sizes_of
from sklearn_lsh._utils.threads import MOST_BYTES, in_order
from sklearn_lsh.dedup._chains import chain_doubt, count_far, suspects
from sklearn_lsh.dedup._key_search import KeySearch, short_keys
from sklearn_lsh.dedup._linkage import best_matches_among, link_rows, matches_of
from sklearn_lsh.dedup._row_store import PairSearch, RowStore
from sklearn_lsh.dedup.streaming._candidates import find_candidates, groups_of
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.dedup.streaming._fields import EachField, RecordShingler
from sklearn_lsh.dedup.streaming._settings import Removals, Settings
from sklearn_lsh.dedup.streaming._spool import KeySpool, RowSpool
from sklearn_lsh.dedup.streaming._watching import Watch, Watched
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._plan import Plan
from sklearn_lsh.index.tables._draft import table_shape
from sklearn_lsh.metrics._registry import get_metric
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._planner import plan_corpus
from sklearn_lsh.records._source import Records

#: Records to remove, and the kept record, the match and the similarity of each.
Matches = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

#: A corpus with no more rows that have text, and no more entries, is searched exactly.
_FEW_ROWS, _FEW_ENTRIES = 2**12, 2**21


def find_near_duplicates(corpus: Corpus, settings: Settings) -> Removals:
    """Cluster the inputs or, if there are records to compare against, match the inputs to those."""
    return _Job(corpus, settings).run()


class _Job:
    def __init__(self, corpus: Corpus, settings: Settings) -> None:
        self.corpus, self.settings = corpus, settings
        self.shingle = RecordShingler(corpus, settings)
        self.metric, self.runner = get_metric("jaccard"), Runner(corpus.n_threads)
        self.radius = self.metric.widen(1 - settings.threshold)
        self.request = Request(radius=self.radius)

    def run(self) -> Removals:
        plan = self._plan()
        with RowSpool(np.uint32) as keys, RowSpool(self.shingle.no_rows.columns.dtype) as sets:
            # A candidate has a number in the corpus, a place in the spools, and a component.
            if plan.coder is None:
                lengths = self._spool(self.corpus.scan(self._measured, "Reading"), sets)
                is_filled = sizes_of(sets.starts) > 0
                numbers, places = np.arange(len(is_filled)), np.flatnonzero(is_filled)
                components = np.zeros(len(numbers), dtype=np.int8)
            else:
                is_filled, numbers, components = self._candidates(plan, keys)
                lengths = self._spool(self.corpus.fetch(self._measured, "Rereading", numbers), sets)
                places = np.arange(len(numbers))
            if self.settings.keep == "longest":
                places = places[np.argsort(-lengths[places], kind="stable")]
            sizes = sizes_of(sets.starts).astype(np.int32)
            groups = [places[group] for group in groups_of(components[places], sizes[places])]
            del places, components, lengths

            def weigh(group: np.ndarray) -> int:
                return 4 * int(sizes[group].sum()) + 256 * len(group)

            def compare(group: np.ndarray) -> tuple[float, Matches]:
                runner = self.runner if len(groups) == 1 or weigh(group) > MOST_BYTES else SERIAL
                take, searched = self._reader(sets, group), self.shingle.searched
                store = RowStore(
                    self.metric, self.request, lambda at: searched(take(at)), sizes[group], runner
                )
                search: PairSearch = store
                if plan.L:
                    search = KeySearch(_key_reader(keys, group, plan.L), store)
                nearest: PairSearch = replace(store, request=Request(1, self.radius))
                if self.shingle.is_tagged:
                    search, nearest = (
                        EachField(each, take, sizes[group], self.radius)
                        for each in (search, nearest)
                    )
                watched = Watched(search, watch, len(group))
                outcome = self._link(watched, Watched(nearest, watch, 0), store, numbers[group])
                watch.add(watched.n_left)
                return outcome

            found, n_far = [(NO_ROWS, NO_ROWS, NO_ROWS, np.empty(0))], 0.0
            outcomes = in_order(compare, groups, self.corpus.n_threads, weigh, may_abandon=True)
            bar = self.corpus.progress("Comparing", sum(map(len, groups)), "record")
            with bar as advance, contextlib.closing(outcomes), Watch(advance) as watch:
                for count, matches in outcomes:
                    found.append(matches)
                    n_far += count
        rows, kept, matched, similarity = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(rows)
        return Removals(
            rows[order],
            kept[order],
            matched[order],
            similarity=np.maximum(similarity[order], self.settings.threshold),
            n_empty=int((~is_filled[self.corpus.n_against :]).sum()),
            tables=(plan.K, plan.L) if plan.K and plan.L else None,
            doubt=chain_doubt(n_far, len(is_filled), self.settings.threshold, "--linkage greedy"),
        )

    def _plan(self) -> Plan:
        """Choose the tables of ``Deduplicator(K=K, L=L, random_state=seed)``, or none."""
        shape = table_shape(self.settings.threshold, self.settings.recall)
        if shape is None:
            return Plan()
        n_rows = n_entries = 0
        batches = self.corpus.scan(self.shingle, None)
        with contextlib.closing(batches):
            for rows in batches:
                n_rows += int(np.count_nonzero(rows.sizes))
                n_entries += len(rows.columns)
                if n_rows > _FEW_ROWS or n_entries > _FEW_ENTRIES:
                    break
            else:
                return Plan()
        parameters = SearchParameters(self.request, self.settings.recall, "tables", *shape, None)
        # MinHash learns nothing from the rows that it is fitted on.
        any_row = SparseRows(np.arange(2), np.arange(1), None, rows.n_features)
        return plan_corpus(self.metric, any_row, 1, parameters, self.settings.seed, SERIAL)

    def _candidates(self, plan: Plan, their_keys: RowSpool) -> tuple[np.ndarray, ...]:
        """Mark the records that have text; give the candidates and their components."""
        coder, n_tables = plan.coder, plan.L
        assert coder is not None and n_tables is not None

        def hashed(records: Records) -> tuple[np.ndarray, np.ndarray]:
            rows = self.shingle.hashed(records)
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
            corpus = self.corpus
            n_against = int(is_filled[: corpus.n_against].sum()) if corpus.against else None
            rows, components = find_candidates(keys, n_against, corpus.n_threads, corpus.progress)
            keys.copy_rows(rows, their_keys)
        return is_filled, np.flatnonzero(is_filled)[rows], components

    def _measured(self, records: Records) -> tuple[SparseRows, np.ndarray]:
        is_wanted = self.settings.keep == "longest"
        return self.shingle(records), records.lengths() if is_wanted else NO_ROWS

    def _spool(
        self, batches: Iterator[tuple[SparseRows, np.ndarray]], sets: RowSpool
    ) -> np.ndarray:
        """Keep the sets of some records, and give their lengths if those matter."""
        lengths = [NO_ROWS]
        for rows, own in batches:
            sets.add(rows.sizes, rows.columns)
            lengths.append(own)
            del rows
        return np.concatenate(lengths)

    def _reader(self, sets: RowSpool, places: np.ndarray) -> Callable[[np.ndarray], SparseRows]:
        n_features = self.shingle.no_rows.n_features

        def read(rows: np.ndarray) -> SparseRows:
            return SparseRows(*sets.take(places[rows]), None, n_features)

        if (sets.starts[places + 1] - sets.starts[places]).sum() > MOST_BYTES // 4:
            return read
        return read(np.arange(len(places))).__getitem__

    def _link(
        self, search: PairSearch, nearest: PairSearch, store: RowStore, numbers: np.ndarray
    ) -> tuple[float, Matches]:
        """Compare the records of a group, which the searches know by their positions in it.

        Also give the number of records that only a chain joins to the one that is kept.
        """
        rows = np.arange(len(numbers))
        if self.corpus.against:
            is_against = numbers < self.corpus.n_against
            sides = rows[~is_against], rows[is_against]
            links = best_matches_among(search, nearest, *sides, self.shingle.is_tagged)
            matched = numbers[links.earlier]
            return 0, (numbers[links.later], matched, matched, links.similarity)
        links = link_rows(self.settings.linkage, search, rows, len(rows))
        leaders, matched, similarity = matches_of(links, len(rows))
        rows = rows[matched >= 0]
        dropped, kept, weight = suspects(rows, leaders[rows])
        n_far = weight * count_far(store, dropped, kept, self.settings.threshold)
        ends = numbers[rows], numbers[leaders[rows]], numbers[matched[rows]]
        return n_far, (*ends, similarity[rows])


def _key_reader(
    keys: RowSpool, places: np.ndarray, n_tables: int
) -> Callable[[np.ndarray], np.ndarray]:
    def read(rows: np.ndarray) -> np.ndarray:
        return keys.take(places[rows])[1].reshape(len(rows), n_tables).T

    if 4 * n_tables * len(places) > MOST_BYTES:
        return read
    held = read(np.arange(len(places)))
    return lambda rows: held[:, rows]
