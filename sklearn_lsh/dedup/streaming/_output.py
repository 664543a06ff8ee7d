"""Writing the records and the report, which appear whole and checked, or not at all."""

import contextlib
import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from itertools import accumulate
from pathlib import Path
from typing import IO

import numpy as np

from sklearn_lsh._utils.replacing import replacing
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.records._destinations import Destinations
from sklearn_lsh.records._formats import split_suffixes
from sklearn_lsh.records._marks import Marks
from sklearn_lsh.records._options import InputError
from sklearn_lsh.records._saved_dataset import new_notes
from sklearn_lsh.records._source import RecordFile, Write
from sklearn_lsh.records._text_files import TextFiles
from sklearn_lsh.records._writers import syncing, writer

#: Gives the marks of a file from the number of its first record.
Marker = Callable[[int], Marks]


@contextlib.contextmanager
def writing(
    to: Destinations, corpus: Corpus, keep: np.ndarray, marker: Marker | None
) -> Iterator[Write | None]:
    """Write the kept or the marked records, and give the writer of any report."""
    with contextlib.ExitStack() as staged, corpus.unchanged():
        report: IO[bytes] | None = None
        if to.report and not to.report_inside:
            report = staged.enter_context(replacing(to.report))
        if to.file:
            with _naming(to.file):
                file = staged.enter_context(replacing(to.file))
                _write(to, corpus, keep, marker, lambda path: contextlib.nullcontext(file))
        if to.folder:
            with _naming(to.name):
                folder = staged.enter_context(_replacing_folder(to.folder))
                _write(to, corpus, keep, marker, lambda path: _new(folder / to.relative(path)))
                for path, notes in list(new_notes(Path(to.root), folder)):
                    path.write_text(json.dumps(notes, indent=2))
        if not to.report:
            yield None
            return
        with _naming(to.report), contextlib.ExitStack() as stack:
            if to.report_inside:
                report = stack.enter_context(_new(folder / to.report_inside))
            assert report is not None
            stack.enter_context(syncing(report))
            compression = split_suffixes(to.report)[1]
            yield stack.enter_context(writer(report, compression, corpus.n_threads))


def _write(
    to: Destinations,
    corpus: Corpus,
    keep: np.ndarray,
    marker: Marker | None,
    opened: Callable[[str], AbstractContextManager[IO[bytes]]],
) -> None:
    starts = [0, *accumulate(source.size for source in corpus.inputs)]
    with corpus.progress("Writing", starts[-1], "B") as advance:
        for source, rows, start in zip(
            corpus.inputs, corpus.rows_of_inputs(), starts, strict=False
        ):
            if isinstance(source, TextFiles):
                for row in np.flatnonzero(keep[rows]).tolist():
                    with open(source.paths[row], "rb") as own, opened(source.paths[row]) as file:
                        shutil.copyfileobj(own, file)
                    advance(start + int(source.ends[row]))
                continue
            assert isinstance(source, RecordFile)
            compression = split_suffixes(to.name or "")[1] if to.is_renamed else source.compression
            with opened(source.path) as file, syncing(file):
                with writer(file, compression, corpus.n_threads) as write:
                    for position in (
                        source.mark(marker(rows.start), write)
                        if marker
                        else source.copy(keep[rows], write)
                    ):
                        advance(start + position)
                found = source.count_in(file.name, bool(marker))
            expected = source.n_rows if marker else int(keep[rows].sum())
            if found != expected:
                raise InputError(
                    f"The output for {source.path} should have {expected:,} records, but {found:,} "
                    "were read back from it, so nothing was written."
                )
        advance(starts[-1])


@contextlib.contextmanager
def _naming(path: str | None) -> Iterator[None]:
    """Say which file an error such as a full disk is about."""
    try:
        yield
    except OSError as error:
        if error.errno and error.filename is None:
            error.filename = path
        raise


@contextlib.contextmanager
def _new(path: Path) -> Iterator[IO[bytes]]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "xb") as file:
        yield file


@contextlib.contextmanager
def _replacing_folder(folder: Path) -> Iterator[Path]:
    """Give a hidden folder that takes the place of a new or empty one once it is whole."""
    hidden = f".{folder.name[:40]}.{os.urandom(8).hex()}.tmp"
    # One that exists may be mounted, or a shell's own, so the entries are moved into it.
    stays = folder.exists()
    parent = folder if stays else next(path for path in folder.parents if path.exists())
    partial = parent / hidden
    try:
        partial.mkdir()
        yield partial
        if stays:
            for entry in list(partial.iterdir()):
                entry.rename(folder / entry.name)
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            partial.rename(folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
