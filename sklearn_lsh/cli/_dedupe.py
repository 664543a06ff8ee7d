"""``sklearn-lsh dedupe``: run the job, and say what it found."""

import argparse
import contextlib
import functools
import re
import time

import numpy as np

from sklearn_lsh.cli._job import Warn, prepare
from sklearn_lsh.cli._process import import_sklearn
from sklearn_lsh.cli._terminal import announcing_compilation, printable, progress_bar, say
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.dedup.streaming._identical import find_identical
from sklearn_lsh.dedup.streaming._output import writing
from sklearn_lsh.dedup.streaming._progress import no_progress
from sklearn_lsh.dedup.streaming._settings import Removals, Settings
from sklearn_lsh.records import _guesses
from sklearn_lsh.records._columns import DEFAULT_COLUMN
from sklearn_lsh.records._nested import fold
from sklearn_lsh.records._source import RecordFile


def dedupe(options: argparse.Namespace) -> None:
    """Run the subcommand. Files and columns are checked before the engine is imported."""
    start = time.perf_counter()
    warn = functools.cache(lambda message: say(f"Warning: {message}"))
    against, inputs, destinations, settings = prepare(options, warn)
    import_sklearn()

    from sklearn_lsh._utils.blocks import _count_threads
    from sklearn_lsh.cli._preview import print_clusters
    from sklearn_lsh.dedup.streaming._report import Names, report_line

    progress = no_progress if options.quiet else progress_bar
    corpus = Corpus(against, inputs, _count_threads(options.jobs), progress)
    has_ids = bool(options.id_column and (options.report or options.mark or not options.output))
    has_texts = not options.output and any(isinstance(own, RecordFile) for own in corpus.sources)
    with contextlib.ExitStack() as stack:
        if not options.quiet:
            stack.enter_context(announcing_compilation())
        with corpus.unchanged():
            removals = _find(corpus, settings, warn)
            names = stack.enter_context(Names(corpus, removals))
            names.read(has_ids, settings if has_texts else None)
        _warn_of_result(corpus, removals, not options.column, warn)
        keep = np.ones(corpus.n_rows, dtype=bool)
        keep[removals.rows] = False
        with writing(
            destinations, corpus, keep, names.marker() if options.mark else None
        ) as report:
            for removal in names.removals() if report else ():
                report(report_line(removal))  # type: ignore[misc]
        if not options.output:
            print_clusters(names, bool(against), not settings.contains)
    if not options.quiet:
        _print_summary(corpus, removals, options, time.perf_counter() - start)


def _find(corpus: Corpus, settings: Settings, warn: Warn) -> Removals:
    if settings.exact:
        return find_identical(corpus, settings)

    from sklearn_lsh.dedup.streaming._containment import find_containing
    from sklearn_lsh.dedup.streaming._near_duplicates import find_near_duplicates
    from sklearn_lsh.dedup.streaming._shingling import Shingler

    first = next(corpus.first_records(2**20), None)
    fields = first.without_system().fields if first else {}
    for texts in fields.values():
        for doubt in Shingler(settings.analyzer, settings.size).doubts(texts, len(fields) > 1):
            doubt = re.sub(r"analyzer='(\w+)'", r"--analyzer \1", doubt)
            warn("Going by the first records: " + re.sub(r"\bsize\b", "--size", doubt))
    if settings.contains:
        return find_containing(corpus, settings, warn)
    return find_near_duplicates(corpus, settings)


def _warn_of_result(corpus: Corpus, removals: Removals, is_guessed: bool, warn: Warn) -> None:
    if removals.doubt:
        warn(removals.doubt)
    if 2 * removals.n_empty > (n_rows := corpus.n_rows - corpus.n_against):
        warn(
            f"{removals.n_empty:,} of {n_rows:,} records have no text, so they are kept and not "
            "compared. Check --column and any --ignore."
        )
    if is_guessed and 2 * len(removals.rows) > n_rows:
        for own in (source.selection for source in corpus.inputs):
            if len(own.names) > 1 and fold(column := str(own.texts[0])) != DEFAULT_COLUMN:
                warn(_guesses.MOST_REMOVED.format(column=column))
    if corpus.against and not corpus.n_against:
        warn("The files of --against have no records, so nothing can match.")


def _print_summary(
    corpus: Corpus, removals: Removals, options: argparse.Namespace, seconds: float
) -> None:
    n_rows, n_removed = corpus.n_rows - corpus.n_against, len(removals.rows)
    counts, sizes = {"Records": n_rows}, np.unique(removals.kept, return_counts=True)[1] + 1
    if corpus.against:
        counts["Compared against"] = corpus.n_against
    else:
        counts["Clusters"] = len(sizes)
    is_done = options.output and not options.mark
    counts["Removed" if is_done else "To remove"] = n_removed
    counts["Kept" if is_done else "To keep"] = n_rows - n_removed
    if removals.n_empty:
        counts["Without text, and kept"] = removals.n_empty
    print(" ".join(f"{name}: {count:,}." for name, count in counts.items()))
    details = {}
    if len(sizes) and not corpus.against:
        details["Largest cluster"] = f"{sizes.max():,}"
    columns = {repr(str(own)): None for source in corpus.inputs for own in source.selection.texts}
    if columns:
        details["Columns" if len(columns) > 1 else "Column"] = ", ".join(columns)
    details["Search"] = "K={}, L={}".format(*removals.tables) if removals.tables else "exact"
    megabytes = sum(source.size for source in corpus.inputs) / 1e6
    line = " ".join(f"{name}: {value}." for name, value in details.items())
    print(printable(f"{line} {megabytes:,.1f} MB in {seconds:,.1f} s."))
