"""The format of a file, from its first bytes and its name, and the reader of each."""

import contextlib
import json
import os
import re
from importlib.util import find_spec
from itertools import groupby
from typing import NamedTuple

from sklearn_lsh._utils.files import open_file, other_format_of
from sklearn_lsh.records._csv import Delimited
from sklearn_lsh.records._json import JsonLines
from sklearn_lsh.records._json_array import JsonArray
from sklearn_lsh.records._options import InputError, ReadOptions
from sklearn_lsh.records._plain_lines import PlainLines
from sklearn_lsh.records._source import MAX_RECORD_BYTES, Source
from sklearn_lsh.records._text_files import DocumentReader, TextFiles
from sklearn_lsh.text._encodings import WIDE, decode, detect_encoding

COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz", ".zst": "zstd", ".zstd": "zstd"}
_NAMED = {
    **dict.fromkeys([".jsonl", ".ndjson"], "jsonl"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".arrow", ".arrows", ".feather", ".ipc"], "arrow"),
    **dict.fromkeys([".tsv", ".tab"], "tsv"),
    ".json": "json",
    ".csv": "csv",
}
#: The suffixes of records in a form that is neither read nor written.
OTHER_RECORDS = {
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers", ".rds", ".dta", ".sav", ".sas7bdat"),
    *(".orc", ".avro", ".lance", ".db", ".sqlite", ".sqlite3", ".duckdb", ".h5", ".hdf5"),
    *(".pkl", ".pickle", ".tfrecord", ".tfrecords"),
    *(".zip", ".tar", ".tgz", ".7z", ".rar", ".lz4", ".snappy", ".br"),
}
_BY_CONTENT = {"a Parquet file": "parquet", "an Arrow file": "arrow"}
_ARRAY = re.compile(r'\s*\[\s*(\{\s*("|\}|$)|\]\s*$)')
_HEAD = 1024


class InputFile(NamedTuple):
    """A file to read. The format "text" makes one document of it."""

    path: str
    format: str
    #: What it is, if it is in a known format that is not read.
    other: str | None = None


def split_suffixes(path: str) -> tuple[str, str | None]:
    """Give a file's suffix in small letters, and the compression that a further one names."""
    stem, suffix = os.path.splitext(path.lower())
    if suffix in COMPRESSIONS:
        return os.path.splitext(stem)[1], COMPRESSIONS[suffix]
    return suffix, None


def format_named(path: str) -> str:
    """Give the format that a file's name says."""
    return _NAMED.get(split_suffixes(path)[0], "text")


def identify(path: str) -> InputFile:
    """Tell a file's format. A .json file that is neither an array nor lines is a document."""
    named = format_named(path)
    with open_file(path)[0] as stream:
        head = stream.read(_HEAD)
        if other := other_format_of(head):
            return InputFile(
                path, _BY_CONTENT.get(other, named), None if other in _BY_CONTENT else other
            )
        encoding = detect_encoding(head, None) or "latin-1"
        start = decode(head, encoding, "ignore").lstrip()
        if start[:1] == "[" and (_ARRAY.match(start) or named == "jsonl"):
            return InputFile(path, "json")
        if start[:1] == "{" and named != "jsonl":
            more = stream.read(2**20) if encoding in WIDE else stream.readline(MAX_RECORD_BYTES)
            lines = decode(head + more + stream.read(_HEAD), encoding, "ignore").lstrip()
            first, _, rest = lines.partition("\n")
            if _is_object(first) and (named == "json" or rest.lstrip().startswith("{")):
                return InputFile(path, "jsonl")
    if named == "text" and (suffix := split_suffixes(path)[0]) in OTHER_RECORDS and b"\0" in head:
        return InputFile(path, "text", f"a {suffix} file")
    return InputFile(path, "text" if named == "json" else named)


def _is_object(line: str) -> bool:
    with contextlib.suppress(ValueError, RecursionError):
        return isinstance(json.loads(line, strict=False), dict)
    return False


def in_format(file: InputFile, format: str) -> InputFile:
    """Apply ``--format``. Either name of JSON serves for both."""
    if format in ("json", "jsonl") and file.format in ("json", "jsonl"):
        return file
    return InputFile(file.path, format)


def open_sources(files: list[InputFile], options: ReadOptions) -> list[Source]:
    """Find the columns of every file, so that a mistake shows before any long work."""
    sources: list[Source] = []
    for format, group in groupby(files, key=lambda file: file.format):
        paths = [file.path for file in group]
        if format == "text":
            sources.append(TextFiles(paths, DocumentReader(options)))
        else:
            sources += [_open(path, format, options) for path in paths]
    return sources


def _open(path: str, format: str, options: ReadOptions) -> Source:
    if format in ("csv", "tsv"):
        return Delimited(path, options, "," if format == "csv" else "\t")
    if format in ("jsonl", "json"):
        return JsonLines(path, options) if format == "jsonl" else JsonArray(path, options)
    if format == "lines":
        return PlainLines(path, options)
    if find_spec("pyarrow") is None:
        raise InputError(f"Reading {path} needs pyarrow: pip install pyarrow")
    from sklearn_lsh.records._arrow_ipc import ArrowIPC
    from sklearn_lsh.records._parquet import Parquet

    return Parquet(path, options) if format == "parquet" else ArrowIPC(path, options)
