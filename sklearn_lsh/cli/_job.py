"""From the options to the open files and the settings of the search.

Here an option that cannot apply to the files is named, before the engine is imported.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from sklearn_lsh.dedup.streaming._settings import Settings
from sklearn_lsh.records._destinations import Destinations
from sklearn_lsh.records._formats import InputFile, open_sources
from sklearn_lsh.records._inputs import expanded, list_sides
from sklearn_lsh.records._nested import fold
from sklearn_lsh.records._options import InputError, ReadOptions
from sklearn_lsh.records._source import RecordFile, Source

Warn = Callable[[str], None]


class Job(NamedTuple):
    """All that the command needs, checked."""

    against: list[Source]
    inputs: list[Source]
    destinations: Destinations
    settings: Settings


def prepare(options: argparse.Namespace, warn: Warn) -> Job:
    """Open the files, and find out whether the output can be written."""
    reading = ReadOptions(
        format=options.format,
        columns=tuple(options.column),
        id_column=options.id_column,
        encoding=options.encoding,
        has_header=not options.no_header,
        quoting=options.quoting,
        is_verbatim=options.exact,
        warn=warn,
    )
    other_reading = replace(
        reading,
        columns=tuple(options.against_column or options.column),
        has_header=reading.has_header or not all(map(str.isdecimal, options.against_column)),
        is_against=True,
        is_lenient=not options.against_column,
    )
    given = expanded(options.inputs)
    files, others = list_sides(given, expanded(options.against), reading, other_reading)
    _check_options_apply(options, files, others, warn)
    destinations = Destinations(options.output, options.report, given, files, others)
    inputs, against = open_sources(files, reading), open_sources(others, other_reading)
    _warn_of_mixed_columns(inputs, warn)
    for source in inputs if options.output else ():
        if isinstance(source, RecordFile):
            source.check_output(options.mark)
    combine, has_system = _combination(options, inputs, against, warn)
    same = "threshold", "recall", "linkage", "analyzer", "size", "seed", "keep", "contains", "exact"
    settings = Settings(
        **{name: getattr(options, name) for name in same},
        combine=combine,
        ignore=tuple(options.ignore),
        has_system=has_system,
    )
    return Job(against, inputs, destinations, settings)


def _check_options_apply(
    options: argparse.Namespace, files: list[InputFile], others: list[InputFile], warn: Warn
) -> None:
    if options.mark and (documents := [file for file in files if file.format == "text"]):
        raise InputError(
            f"--mark adds columns to records, and {documents[0].path} is read as a document. "
            "Give --report instead."
        )
    delimited, textual = {"csv", "tsv"}, {"csv", "tsv", "json", "jsonl", "lines", "text"}
    with_columns = {*delimited, "json", "jsonl", "parquet", "arrow"}
    for name, formats, own in (
        ("column", with_columns, files + others * (not options.against_column)),
        ("against_column", with_columns, others),
        ("id_column", with_columns, files + others),
        ("no_header", delimited, files + others),
        ("quoting", delimited, files + others),
        ("encoding", textual, files + others),
    ):
        if getattr(options, name) and formats.isdisjoint(file.format for file in own):
            kind = "one document" if own[0].format == "text" else own[0].format
            warn(
                f"--{name.replace('_', '-')} has no effect, as {own[0].path} is read as {kind}. If "
                "that is wrong, give --format."
            )


def _warn_of_mixed_columns(sources: list[Source], warn: Warn) -> None:
    single = [source for source in reversed(sources) if len(source.selection.texts) == 1]
    read = {fold(str(source.selection.texts[0])): source for source in single}
    if len(read) > 1:
        uses = ", ".join(
            f"{str(each.selection.texts[0])!r} in {each.locate(0)[0]}"
            for each in list(read.values())[:5]
        )
        warn(f"The inputs are read by different columns: {uses}. To insist on one, give --column.")


def _combination(
    options: argparse.Namespace, inputs: list[Source], against: list[Source], warn: Warn
) -> tuple[str, bool]:
    """Tell how the fields of a record are combined, and whether system prompts count."""
    selections = [source.selection for source in inputs + against if source.selection.texts]
    if not any(len(own.texts) > 1 or own.is_nested for own in selections):
        if options.combine:
            warn("--combine has no effect, as the records have one field. Repeat --column.")
        return "joined", True
    if options.combine == "joined" and any("system" in own.roles for own in selections):
        warn(
            "Under --combine joined, a long shared system prompt makes all chats alike. Leave the "
            "option out, or name the roles, as in --column messages.user."
        )
    if options.contains or options.combine == "joined":
        return "joined", True
    shapes = [
        {(len(own.texts), bool(own.roles)) for own in (s.selection for s in side) if own.texts}
        or {(1, False)}
        for side in (inputs, against)
    ]
    if not against or shapes[1] <= shapes[0]:
        return "each", True
    if options.combine or any(own.roles for own in selections):
        warn(
            "The fields of the inputs and of --against do not pair up, so each record's are "
            "joined, without any system prompt. To find one inside another, give --contains."
        )
    return "joined", False
