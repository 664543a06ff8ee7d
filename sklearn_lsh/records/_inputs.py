"""From the paths that a user names to the files to read, on either side of ``--against``."""

import glob
import os
from dataclasses import replace

from sklearn_lsh.records import _guesses
from sklearn_lsh.records._folders import files_in, some_of, versioned_tables
from sklearn_lsh.records._formats import InputFile, format_named, identify, in_format
from sklearn_lsh.records._options import InputError, ReadOptions


def expanded(paths: list[str]) -> list[str]:
    """Expand the patterns that a shell has not, as those of Windows never do."""

    def matches(path: str) -> list[str]:
        if os.path.lexists(path):
            return [path]
        return sorted(glob.glob(os.path.expanduser(path), recursive=True)) or [path]

    return [match for path in paths for match in matches(path)]


def list_sides(
    inputs: list[str], against: list[str], options: ReadOptions, other_options: ReadOptions
) -> tuple[list[InputFile], list[InputFile]]:
    """List the inputs and the files to compare against.

    A given format is for the latter only if nothing else tells theirs, and then for them alone if
    every input shows a format of its own.
    """
    others: list[InputFile] = []
    if against and options.format:
        quiet = {"format": None, "columns": (), "warn": lambda message: None}
        if any(file.format != "text" for file in _list_files(against, replace(options, **quiet))):  # type: ignore[arg-type]
            other_options = replace(other_options, format=None)
        elif options.format != "text":
            shown = {file.format for file in _list_files(inputs, replace(options, **quiet))}  # type: ignore[arg-type]
            if shown.isdisjoint(["text", options.format]):
                options = replace(options, format=None)
    if against:
        others = _list_files(against, other_options)
    files = _without(_list_files(inputs, options), others, options)
    lone = [file for file in others if file.path in against or files[0].format != "text"]
    for file in (lone if others else files * (len(files) == 1))[:1]:
        if file.format == "text" and not other_options.format:
            options.doubt(_guesses.ONE_DOCUMENT, path=file.path)
    return files, others


def _list_files(paths: list[str], options: ReadOptions) -> list[InputFile]:
    """List each file once: one that is reached by two names is not its own duplicate."""
    files: dict[str, InputFile] = {}
    for path in paths:
        for file in files_in(path, options) if os.path.isdir(path) else [_named(path, options)]:
            real = os.path.realpath(file.path)
            if real not in files or (
                os.path.islink(files[real].path) and not os.path.islink(file.path)
            ):
                files[real] = file
    if not files:
        raise InputError(f"There is no file to read in {', '.join(paths)}.")
    for table, kind in versioned_tables(list(files.values())):
        options.doubt(_guesses.IN_VERSIONED_TABLE, path=table, table=kind)
    return list(files.values())


def _named(path: str, options: ReadOptions) -> InputFile:
    if path != "-" and not os.path.exists(path):
        raise InputError(f"There is no file or folder {path}.")
    if not os.path.isfile(path):
        raise InputError(
            f"{path} is a pipe or a device, and an input is read more than once. Save it to a "
            "file first; compressed files need no pipe."
        )
    file = identify(path)
    if options.format:
        return in_format(file, options.format)
    if file.other:
        raise options.refusal(_guesses.REFUSE_OTHER_FORMAT, path=path, format=file.other)
    is_json = file.format == "text" and format_named(path) == "json"
    return InputFile(path, "jsonl") if is_json else file  # Its reader says what is wrong with it.


def _without(
    files: list[InputFile], others: list[InputFile], options: ReadOptions
) -> list[InputFile]:
    """Leave out the inputs that are also compared against, all of whose records would match."""
    taken = {os.path.realpath(file.path) for file in others}
    both = {file for file in files if os.path.realpath(file.path) in taken} if taken else set()
    if len(both) == len(files):
        raise InputError(
            f"{files[0].path} is also in --against, so each record would match itself."
        )
    if both:
        names = some_of(sorted(file.path for file in both))
        options.warn(f"What is in --against is left out of the inputs and the output: {names}.")
    return [file for file in files if file not in both]
