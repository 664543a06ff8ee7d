"""From the paths that a user names to the files under them, and the format of each."""

import contextlib
import json
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from sklearn_lsh._utils.files import open_file, other_format_of
from sklearn_lsh.records._csv import Delimited
from sklearn_lsh.records._jsonl import JsonLines
from sklearn_lsh.records._source import (
    MAX_RECORD_BYTES,
    InputError,
    ReadOptions,
    Source,
)
from sklearn_lsh.records._text_files import DocumentReader, TextFiles

COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz", ".zst": "zstd", ".zstd": "zstd"}
_FORMATS = {
    **dict.fromkeys([".jsonl", ".ndjson", ".json"], "jsonl"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".tsv", ".tab"], "tsv"),
    ".csv": "csv",
}
#: The files that lie beside the shards of a data set.
_COMPANION = re.compile(r"(_|readme|licen[sc]e|dataset_info).*|.*\.(crc|md5|sha\d+)", re.IGNORECASE)


class InputFile(NamedTuple):
    """A file to read. The format "text" makes one document of it."""

    path: str
    format: str


def split_suffixes(path: str) -> tuple[str, str | None]:
    """Give a file's suffix in small letters, and the compression that a further one names."""
    stem, suffix = os.path.splitext(path.lower())
    if suffix in COMPRESSIONS:
        return os.path.splitext(stem)[1], COMPRESSIONS[suffix]
    return suffix, None


def format_named(path: str) -> str:
    """Give the format that a file's name says."""
    return _FORMATS.get(split_suffixes(path)[0], "text")


def walk(
    folder: str, on_error: Callable[[OSError], None], skipped: tuple[str, ...] = ()
) -> Iterator[str]:
    """List what is under a folder, in order, but for hidden things and ``skipped`` folders."""
    for parent, folders, names in os.walk(folder, onerror=on_error):
        folders[:] = sorted(name for name in folders if name[0] != "." and name not in skipped)
        paths = (os.path.join(parent, name) for name in sorted(names) if name[0] != ".")
        yield from (path.removeprefix(os.curdir + os.sep) for path in paths)


def list_files(paths: list[str], options: ReadOptions) -> list[InputFile]:
    """List each file once: one that is reached by two names is not its own duplicate."""
    files: dict[str, InputFile] = {}
    for path in paths:
        for file in _in_folder(path, options) if os.path.isdir(path) else [_named(path, options)]:
            real = os.path.realpath(file.path)
            if real not in files or (
                os.path.islink(files[real].path) and not os.path.islink(file.path)
            ):
                files[real] = file
    if not files:
        raise InputError(f"There is no file to read in {', '.join(paths)}.")
    return list(files.values())


def list_others(paths: list[str], options: ReadOptions) -> list[InputFile]:
    """List the files to compare against. A given format counts only if no name tells one."""
    if not paths:
        return []
    files = list_files(paths, replace(options, format=None))
    is_unclear = options.format and all(file.format == "text" for file in files)
    return list_files(paths, options) if is_unclear else files


def _named(path: str, options: ReadOptions) -> InputFile:
    if path != "-" and not os.path.exists(path):
        raise InputError(f"There is no file or folder {path}.")
    if not os.path.isfile(path):
        raise InputError(
            f"{path} is a pipe or a device, and an input is read more than once. Save it to a "
            "file first; compressed files need no pipe."
        )
    file = InputFile(path, options.format or format_named(path))
    if file.format == "text" and not options.format:
        with open_file(path)[0] as stream:
            other = other_format_of(stream.read(512))
        if other == "a Parquet file":
            return InputFile(path, "parquet")
        if other:
            raise InputError(f"{path} cannot be read: it is {other}. Unpack or convert it first.")
    return file


def _in_folder(folder: str, options: ReadOptions) -> list[InputFile]:
    """A folder holds records if at least half of its files do, and otherwise documents."""

    def refuse(error: OSError) -> None:
        raise error

    paths = []
    for path in walk(folder, refuse):
        if os.path.isfile(path):
            paths.append(path)
        else:
            options.warn(f"{path} is left out: it is not a regular file.")
    if options.format == "text":
        return [InputFile(path, "text") for path in paths]
    data = [path for path in paths if not _COMPANION.fullmatch(os.path.basename(path))]
    if options.format:
        named = [path for path in data if _format_in_folder(path) == options.format]
        files = [InputFile(path, options.format) for path in named or data]
    else:
        files = [InputFile(path, _format_in_folder(path)) for path in data]
        files = [file for file in files if file.format != "text"]
        if not files or 2 * len(files) < len(data):
            if files and options.column:
                raise InputError(
                    f"Most files in {folder} have no columns. Name the files to read, or their "
                    "format with --format."
                )
            return [InputFile(path, "text") for path in paths]
    if left := sorted(set(paths) - {file.path for file in files}):
        more = f" and {len(left) - 1:,} more" if len(left) > 1 else ""
        options.warn(
            f"{folder} is read as files of records, which leaves out {left[0]}{more}. With "
            "--format text, each file is one document."
        )
    return files


def _format_in_folder(path: str) -> str:
    """Files named .json are as often documents or settings as they are JSON Lines."""
    if split_suffixes(path)[0] != ".json":
        return format_named(path)
    with open_file(path)[0] as stream, contextlib.suppress(ValueError, RecursionError):
        if isinstance(json.loads(stream.readline(MAX_RECORD_BYTES)), dict):
            return "jsonl"
    return "text"


def open_sources(files: list[InputFile], options: ReadOptions) -> list[Source]:
    """Find the columns of every file, so that a mistake shows before any long work."""
    sources: list[Source] = []
    for format, group in groupby(files, key=lambda file: file.format):
        paths = [file.path for file in group]
        if format == "text":
            sources.append(TextFiles(paths, DocumentReader(options)))
        elif format == "jsonl":
            sources += [JsonLines(path, options) for path in paths]
        elif format == "parquet":
            from sklearn_lsh.records._parquet import Parquet

            sources += [Parquet(path, options) for path in paths]
        else:
            sources += [
                Delimited(path, options, "," if format == "csv" else "\t") for path in paths
            ]
    return sources


def without(
    files: list[InputFile], others: list[InputFile], warn: Callable[[str], None]
) -> list[InputFile]:
    """Leave out the inputs that are also compared against, all of whose records would match."""
    taken = {os.path.realpath(file.path) for file in others}
    both = {file for file in files if os.path.realpath(file.path) in taken} if taken else set()
    if len(both) == len(files):
        raise InputError(
            f"{files[0].path} is also in --against, so each record would match itself."
        )
    for file in sorted(both)[:1]:
        more = f" and {len(both) - 1:,} more" if len(both) > 1 else ""
        warn(f"What is in --against is left out of the inputs and the output: {file.path}{more}.")
    return [file for file in files if file not in both]
