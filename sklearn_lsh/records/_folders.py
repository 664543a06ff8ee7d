"""The files of a folder that count, and whether they are records or documents."""

import os
import re
from collections.abc import Callable, Iterator
from glob import escape, iglob
from pathlib import Path

from sklearn_lsh.records import _guesses
from sklearn_lsh.records._formats import (
    OTHER_RECORDS,
    InputFile,
    identify,
    in_format,
    split_suffixes,
)
from sklearn_lsh.records._options import ReadOptions
from sklearn_lsh.records._saved_dataset import without_notes

#: The files that lie beside the shards of a data set.
_COMPANION = re.compile(r".*\.(crc|md5|sha\d+)|dataset_infos?\.json", re.IGNORECASE)
_NOTICE = re.compile(r"readme|licen[sc]e", re.IGNORECASE)
#: How Spark, Hadoop and Hive name the files of a table, whatever their format.
_SHARD = re.compile(r"(part(-[mr])?-\d{5}|\d{6}_\d+)(\.(gz|bz2|xz|zst))?")
#: What shows that a log, and not the folder, says which rows a table has.
_LOGS = {
    "_delta_log": "a Delta table",
    "metadata/*.metadata.json": "an Iceberg table",
    ".hoodie": "a Hudi table",
}


def walk(
    folder: str, on_error: Callable[[OSError], None], skipped: tuple[str, ...] = ()
) -> Iterator[str]:
    """List what is under a folder, in order, but for hidden things and ``skipped`` folders.

    Links to folders come last, so that what is reached in two ways has its own name.
    """
    tops, seen, root = [folder], set(), Path(folder).resolve()
    for top in tops:
        for parent, folders, names in os.walk(top, onerror=on_error):
            real = Path(parent).resolve()
            if real in seen or real in root.parents:
                folders.clear()
                continue
            seen.add(real)
            folders[:] = sorted(name for name in folders if name[0] != "." and name not in skipped)
            tops += filter(os.path.islink, (os.path.join(parent, name) for name in folders))
            paths = (os.path.join(parent, name) for name in sorted(names) if name[0] != ".")
            yield from (path.removeprefix(os.curdir + os.sep) for path in paths)


def versioned_tables(files: list[InputFile]) -> Iterator[tuple[Path, str]]:
    """Give the tables with a log that some files are part of, and the kind of each."""
    folders = {Path(file.path).absolute().parent for file in files if file.format == "parquet"}
    for folder in sorted({above for own in folders for above in (own, *own.parents)}):
        for log, kind in _LOGS.items():
            if next(iglob(os.path.join(escape(str(folder)), log)), None):
                yield folder, kind


def files_in(folder: str, options: ReadOptions) -> list[InputFile]:
    """List the files to read, each with its format."""

    def refuse(error: OSError) -> None:
        raise error

    paths = []
    for path in walk(folder, refuse):
        if os.path.isfile(path):
            paths.append(path)
        else:
            options.doubt(_guesses.NOT_REGULAR, path=path)
    documents = [InputFile(path, "text") for path in paths]
    if options.format == "text":
        return documents
    found = list(map(identify, without_notes(paths)))
    for table, kind in versioned_tables(found):
        raise options.refusal(_guesses.REFUSE_VERSIONED_TABLE, folder=table, table=kind)
    data = [file for file in found if not _is_companion(file, folder)]
    if options.format:
        files = [in_format(file, options.format) for file in data]
        files = [own for own, file in zip(files, data, strict=True) if own == file] or files
    else:
        files = [file for file in data if file.format != "text"]
        if not files or 2 * len(files) < len(data):
            _check_documents(folder, data or found, options)
            return documents
    if left := sorted({file.path for file in found} - {file.path for file in files}):
        options.doubt(_guesses.LEFT_OUT, folder=folder, files=some_of(left))
    return files


def _is_companion(file: InputFile, folder: str) -> bool:
    """Arrow and Spark skip what starts with an underscore, unless it names a partition."""
    *folders, name = file.path.removeprefix(os.path.join(folder, "")).split(os.sep)
    if name[0] == "_" or any(own.startswith("_") and "=" not in own for own in folders):
        return True
    return bool(_COMPANION.fullmatch(name) or (file.format == "text" and _NOTICE.match(name)))


def _check_documents(folder: str, files: list[InputFile], options: ReadOptions) -> None:
    others = [file for file in files if file.other]
    tables = [file for file in others if split_suffixes(file.path)[0] in OTHER_RECORDS]
    if others and (len(others) == len(files) or 2 * len(tables) >= len(files)):
        path, _, other = (tables or others)[0]
        raise options.refusal(_guesses.REFUSE_OTHER_FORMAT, path=path, format=other)
    records = [file.path for file in files if file.format != "text"]
    if records and options.columns:
        raise options.refusal(_guesses.REFUSE_FEW_RECORDS, folder=folder)
    if records := records or [f.path for f in files if _SHARD.fullmatch(os.path.basename(f.path))]:
        options.doubt(_guesses.RECORDS_AS_DOCUMENTS, folder=folder, files=some_of(records))


def some_of(paths: list[str]) -> str:
    """Name the first of some files, and count the others."""
    return paths[0] + (f" and {len(paths) - 1:,} more" if len(paths) > 1 else "")
