"""Several sources as one run of records, numbered from 0."""

import contextlib
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterator
from itertools import accumulate, chain, repeat
from operator import itemgetter
from typing import TypeVar

import numpy as np

from sklearn_lsh._utils.threads import in_order
from sklearn_lsh.dedup.streaming._progress import Progress, no_progress
from sklearn_lsh.records._source import Batch, Records, Source

Result = TypeVar("Result")


class Corpus:
    """The records that are only compared against, and then those of the inputs."""

    def __init__(
        self,
        against: list[Source],
        inputs: list[Source],
        n_threads: int = 1,
        progress: Progress = no_progress,
    ) -> None:
        self.against, self.inputs, self.sources = against, inputs, against + inputs
        self.n_threads, self.progress = n_threads, progress
        self._firsts = [0]

    @property
    def n_rows(self) -> int:
        """The records that the last scans met."""
        return self._firsts[-1]

    @property
    def n_against(self) -> int:
        """The number of the first record of the inputs."""
        return self._firsts[len(self.against)]

    def scan(
        self,
        function: Callable[[Records], Result],
        label: str | None,
        sources: list[Source] | None = None,
    ) -> Generator[Result, None, None]:
        """Apply a function to each batch of all the sources or of some, with a bar if labelled."""
        sources = self.sources if sources is None else sources

        def work(batch: Batch) -> tuple[int, np.ndarray | None, Result]:
            records = batch.parse()
            return records.n_rows, records.spans, function(records)

        for source in sources:
            source.restart()
        for source, (n_rows, spans, result) in self._run(work, label, sources, _scans):
            source.note(n_rows, spans)
            yield result
            del result
        self._firsts = [0, *accumulate(source.n_rows for source in self.sources)]

    def fetch(
        self,
        function: Callable[[Records], Result],
        label: str,
        rows: np.ndarray,
        with_ids: bool = False,
    ) -> Iterator[Result]:
        """Apply a function to each batch of the records with some sorted numbers."""
        parts = np.split(rows, rows.searchsorted(self._firsts[1:-1]))
        own = {
            source: part - first
            for source, part, first in zip(self.sources, parts, self._firsts[:-1], strict=True)
            if len(part)
        }
        results = self._run(
            lambda batch: function(batch.parse()),
            label if own else None,
            list(own),
            lambda source: source.fetch(own[source], with_ids),
        )
        return map(itemgetter(1), results)

    def _run(
        self,
        work: Callable[[Batch], Result],
        label: str | None,
        sources: list[Source],
        batches_of: Callable[[Source], Iterator[Batch]],
    ) -> Iterator[tuple[Source, Result]]:
        def tasks_of(source: Source, start: int) -> Iterator[tuple[Source, int, Batch]]:
            return zip(repeat(source), repeat(start), batches_of(source))

        def run(task: tuple[Source, int, Batch]) -> tuple[Source, int, Result]:
            source, start, batch = task
            return source, start + batch.position, work(batch)

        starts = [0, *accumulate(source.size for source in sources)]
        tasks = chain.from_iterable(map(tasks_of, sources, starts))
        results = in_order(
            run, tasks, self.n_threads, lambda task: task[2].weight, may_abandon=True
        )
        progress = self.progress if label else no_progress
        with progress(label or "", starts[-1], "B") as advance, contextlib.closing(results):
            for source, position, result in results:
                advance(position)
                yield source, result
                del result  # That of a long record should be gone before the next is parsed.
            advance(starts[-1])

    def first_records(self, count: int) -> Iterator[Records]:
        """Give the first records of the inputs, a batch at a time."""
        for source in self.inputs:
            for batch in source.scan():
                records = batch.parse().head(count)
                yield records
                if not (count := count - records.n_rows):
                    return

    def rows_of_inputs(self) -> list[slice]:
        """Give the numbers of each input's records."""
        firsts = self._firsts[len(self.against) :]
        return list(map(slice, firsts, firsts[1:]))

    def locate(self, row: int) -> tuple[str, int | None]:
        """Give a record's file, and its row there from 1 unless it is the whole file."""
        at = bisect_right(self._firsts, row) - 1
        return self.sources[at].locate(row - self._firsts[at])

    def check_unchanged(self) -> None:
        """Refuse to go on if a file is not as it was."""
        for source in self.sources:
            source.check_unchanged()

    @contextlib.contextmanager
    def unchanged(self) -> Iterator[None]:
        """Name a change to a file during some work, also as the cause of any other error."""
        try:
            yield
        except Exception:
            self.check_unchanged()
            raise
        self.check_unchanged()


def _scans(source: Source) -> Iterator[Batch]:
    return source.scan()
