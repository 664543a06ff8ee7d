"""Where the kept records and the report go. They appear whole or not at all."""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

import numpy as np

from sklearn_lsh._utils.files import check_writable, compress_into, replacing
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.records._inputs import InputFile, format_named, split_suffixes
from sklearn_lsh.records._source import InputError, RecordFile
from sklearn_lsh.records._text_files import TextFiles
from sklearn_lsh.records._writers import Write, writer


class Outputs:
    """Checks the places before any work, and then writes to them.

    ``given`` has the inputs as the user named them, and ``others`` the files that are only read.
    """

    def __init__(
        self,
        output: str | None,
        report: str | None,
        given: list[str],
        files: list[InputFile],
        others: list[InputFile],
    ) -> None:
        self.report, self.file, self.folder = report, None, None
        is_single = len(given) == 1 and not os.path.isdir(given[0])
        if output is None:
            pass
        elif not is_single or (output.endswith(("/", os.sep)) and not os.path.lexists(output)):
            self.folder = _checked_folder(output, is_single)
            self._root = os.path.commonpath([_folder_of(path) for path in given])
        elif os.path.isdir(output):
            self.file = os.path.join(output, os.path.basename(given[0]))
        else:
            self.file = output
            _check_format(output, files[0])
        self._name = output
        self._report_inside = self._place_inside(report, files)
        if self.file:
            _check_file("--output", self.file, files + others)
        if report and not self._report_inside:
            _check_file("--report", report, files + others)
        if self.file and report and os.path.realpath(self.file) == os.path.realpath(report):
            raise InputError(f"--output and --report both name {report}. Give each its own file.")

    def _relative(self, path: str) -> str:
        return os.path.relpath(os.path.abspath(path), self._root)

    def _place_inside(self, report: str | None, files: list[InputFile]) -> Path | None:
        """Give the report's path within the output folder, if that is where it goes."""
        if not (self.folder and report and Path(report).resolve().is_relative_to(self.folder)):
            return None
        place = Path(report).resolve().relative_to(self.folder)
        mirrored = (Path(self._relative(file.path)) for file in files)
        if any(path.is_relative_to(place) or place.is_relative_to(path) for path in mirrored):
            raise InputError(f"--report {report} is in the way of --output. Name another file.")
        return place

    @contextlib.contextmanager
    def writing(self, corpus: Corpus, keep: np.ndarray) -> Iterator[Write | None]:
        """Copy the kept records, and give the writer of any report. All appears at the end."""
        with contextlib.ExitStack() as staged, corpus.unchanged():
            report: IO[bytes] | None = None
            if self.report and not self._report_inside:
                report = staged.enter_context(replacing(self.report))
            if self.file:
                with _naming(self.file):
                    file = staged.enter_context(replacing(self.file))
                    self._copy(corpus, keep, lambda path: contextlib.nullcontext(file))
            if self.folder:
                with _naming(self._name):
                    folder = staged.enter_context(_replacing_folder(self.folder))
                    self._copy(corpus, keep, lambda path: _new(folder / self._relative(path)))
            if not self.report:
                yield None
                return
            with _naming(self.report), contextlib.ExitStack() as stack:
                if self._report_inside:
                    report = stack.enter_context(_new(folder / self._report_inside))
                assert report is not None
                compression = split_suffixes(self.report)[1]
                yield stack.enter_context(writer(report, compression, corpus.n_threads))

    def _copy(self, corpus: Corpus, keep: np.ndarray, opened: Callable[[str], Any]) -> None:
        starts = [0, *accumulate(source.size for source in corpus.inputs)]
        with corpus.progress("Writing", starts[-1], "B") as advance:
            for source, rows, start in zip(
                corpus.inputs, corpus.rows_of_inputs(), starts, strict=False
            ):
                if isinstance(source, TextFiles):
                    for row in np.flatnonzero(keep[rows]).tolist():
                        with (
                            open(source.paths[row], "rb") as own,
                            opened(source.paths[row]) as file,
                        ):
                            shutil.copyfileobj(own, file)
                        advance(start + int(source.ends[row]))
                    continue
                assert isinstance(source, RecordFile)
                is_renamed = self.file and not os.path.isdir(self._name or "")
                compression = (
                    split_suffixes(self.file or "")[1] if is_renamed else source.compression
                )
                with (
                    opened(source.path) as file,
                    writer(file, compression, corpus.n_threads) as write,
                ):
                    for position in source.copy(keep[rows], write):
                        advance(start + position)
            advance(starts[-1])


def _folder_of(path: str) -> str:
    path = os.path.abspath(path)
    return path if os.path.isdir(path) else os.path.dirname(path)


def _check_format(output: str, file: InputFile) -> None:
    named = format_named(output)
    if named not in ("text", file.format, format_named(file.path)):
        raise InputError(
            f"The kept records stay in the format of {file.path}, which is {file.format}, but the "
            f"name {output} says {named}. Choose another name."
        )


def _check_file(option: str, path: str, inputs: list[InputFile]) -> None:
    if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
        raise InputError(f"{option} must name a file, and {path} is a folder, a pipe or a device.")
    if os.path.exists(path) and any(os.path.samefile(path, file.path) for file in inputs):
        raise InputError(f"{option} {path} is an input, which is never changed. Name another file.")
    check_writable(path)
    if compression := split_suffixes(path)[1]:
        with open(os.devnull, "wb") as nowhere:
            compress_into(nowhere, compression).close()  # Names a codec that is missing.


def _checked_folder(name: str, is_single: bool) -> Path:
    folder = Path(name).resolve()
    looks_like_file = name == "-" or (format_named(name) != "text" and not folder.exists())
    if not is_single and (looks_like_file or folder.is_file()):
        raise InputError(
            f"For a folder or several inputs, --output is a folder that mirrors them; {name} is "
            "the name of a file."
        )
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"--output {name} is not an empty folder. Remove it, or name a new one.")
    parent = next(path for path in (folder, *folder.parents) if path.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise InputError(f"--output {name} cannot be made: {parent} is not a writable folder.")
    return folder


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
    # These cannot be replaced, so their entries are moved into them one after another.
    stays = folder.exists() and (
        os.path.ismount(folder) or folder == Path.cwd() or not os.access(folder.parent, os.W_OK)
    )
    parent = folder if stays else next(path for path in folder.parents if path.exists())
    partial = parent / hidden
    try:
        partial.mkdir()
        if folder.exists():
            with contextlib.suppress(OSError):
                shutil.copymode(folder, partial)
        yield partial
        if stays:
            for entry in list(partial.iterdir()):
                entry.rename(folder / entry.name)
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(FileNotFoundError):
                folder.rmdir()
            partial.rename(folder)
    finally:
        shutil.rmtree(partial, ignore_errors=True)
