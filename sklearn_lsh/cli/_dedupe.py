"""``sklearn-lsh dedupe``: open the files, run the job, and say what it found."""

import argparse
import contextlib
import functools
import re
import time
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from typing import TYPE_CHECKING

import numpy as np

from sklearn_lsh.cli._terminal import announcing_compilation, printable, progress_bar, say
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.dedup.streaming._output import Outputs
from sklearn_lsh.dedup.streaming._pipeline import no_progress
from sklearn_lsh.dedup.streaming._settings import Removals, Settings
from sklearn_lsh.records._columns import fold
from sklearn_lsh.records._inputs import list_files, list_others, open_sources, without
from sklearn_lsh.records._source import ReadOptions, Source

if TYPE_CHECKING:
    from sklearn_lsh.dedup.streaming._report import Name, Removal


def dedupe(options: argparse.Namespace) -> None:
    """Run the subcommand. Files and columns are checked before the engine is imported."""
    start = time.perf_counter()
    warn = functools.cache(lambda message: say(f"Warning: {message}"))
    reading = ReadOptions(
        options.format, options.column, options.id_column, options.encoding, warn=warn
    )
    other_reading = replace(reading, lenient=True)
    others = list_others(options.against, other_reading)
    files = without(list_files(options.inputs, reading), others, warn)
    if len(files) == 1 and files[0].format == "text" and not others:
        warn(f"{files[0].path} is read as one document. If it has records, name their --format.")
    outputs = Outputs(options.output, options.report, options.inputs, files, others)
    sources = open_sources(others, other_reading), open_sources(files, reading)
    _warn_of_mixed_columns(sources[1], warn)

    from sklearn_lsh._utils.blocks import _count_threads
    from sklearn_lsh.dedup.streaming._report import named, naming, report_line

    progress = no_progress if options.quiet else progress_bar
    corpus = Corpus(*sources, _count_threads(options.jobs), progress)
    settings = Settings(
        **{f.name: vars(options)[f.name] for f in fields(Settings) if f.name in options}
    )
    has_ids = options.id_column is not None and bool(options.report or not options.output)
    with contextlib.ExitStack() as stack:
        if not options.quiet:
            stack.enter_context(announcing_compilation())
        with corpus.unchanged():
            removals = _find(corpus, settings, warn)
            names = stack.enter_context(naming(corpus, removals, has_ids, not options.output))
        if removals.doubt:
            warn(removals.doubt)
        keep = np.ones(corpus.n_rows, dtype=bool)
        keep[removals.rows] = False
        with outputs.writing(corpus, keep) as report:
            for removal in named(removals, names) if report else ():
                report(report_line(removal))  # type: ignore[misc]
        if not options.output:
            _print_clusters(named(removals, names, by_cluster=True), bool(others))
    if not options.quiet:
        _print_summary(corpus, removals, options, time.perf_counter() - start)


def _warn_of_mixed_columns(sources: list[Source], warn: Callable[[str], None]) -> None:
    read = {fold(each.column): each for each in reversed(sources) if each.column is not None}
    if len(read) > 1:
        uses = ", ".join(
            f"{each.column!r} in {each.locate(0)[0]}" for each in list(read.values())[:5]
        )
        warn(f"The inputs are read by different columns: {uses}. To insist on one, give --column.")


def _find(corpus: Corpus, settings: Settings, warn: Callable[[str], None]) -> Removals:
    from sklearn_lsh.dedup.streaming._containment import find_containing
    from sklearn_lsh.dedup.streaming._near_duplicates import find_near_duplicates
    from sklearn_lsh.dedup.streaming._shingling import Shingler

    first = next(corpus.first_records(2**20), None)
    texts = first.fields["0"] if first else []
    for doubt in Shingler(settings.analyzer, settings.size).doubts(texts):
        doubt = re.sub(r"analyzer='(\w+)'", r"--analyzer \1", doubt)
        warn("Going by the first records: " + re.sub(r"\bsize\b", "--size", doubt))
    if settings.contains:
        return find_containing(corpus, settings, warn)
    return find_near_duplicates(corpus, settings)


def _print_clusters(removals: Iterable["Removal"], is_against: bool) -> None:
    current = None
    for removed, kept, matched, similarity in removals:
        if kept[:2] != current:
            print("\n" * (current is not None), end="")
            print(f"{'match' if is_against else 'keep '}  {_label(kept)}{_excerpt(kept)}")
            current = kept[:2]
        through = "" if matched[:2] == current else f" (like {_label(matched)})"
        shown = min(similarity, 0.999) if similarity < 1 else 1  # Only equal sets show as 1.000.
        print(f"{shown:.3f}  {_label(removed)}{through}{_excerpt(removed)}")
    print("\n" * (current is not None), end="")


def _label(name: "Name") -> str:
    if name.id is not None and name.id != "":
        return printable(str(name.id))
    return printable(name.file if name.row is None else f"{name.file}:{name.row}")


def _excerpt(name: "Name") -> str:
    return "" if name.row is None else f"  {printable(name.excerpt)}"


def _print_summary(
    corpus: Corpus, removals: Removals, options: argparse.Namespace, seconds: float
) -> None:
    n_rows, n_removed = corpus.n_rows - corpus.n_against, len(removals.rows)
    counts = {"Records": n_rows}
    if corpus.against:
        counts["Compared against"] = corpus.n_against
    else:
        counts["Clusters"] = len(np.unique(removals.kept))
    counts["Removed" if options.output else "To remove"] = n_removed
    counts["Kept" if options.output else "To keep"] = n_rows - n_removed
    if removals.n_empty:
        counts["Without text, and kept"] = removals.n_empty
    print(" ".join(f"{name}: {count:,}." for name, count in counts.items()))
    columns = sorted({repr(source.column) for source in corpus.inputs if source.column is not None})
    search = "K={}, L={}".format(*removals.tables) if removals.tables else "exact"
    megabytes = sum(source.size for source in corpus.inputs) / 1e6
    column = f"Column: {', '.join(columns)}. " if columns else ""
    print(printable(f"{column}Search: {search}. {megabytes:,.1f} MB in {seconds:,.1f} s."))
