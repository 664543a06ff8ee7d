"""Where the output and the report go, checked before any work."""

import os
from pathlib import Path

from sklearn_lsh._utils.files import compress_into
from sklearn_lsh._utils.replacing import check_writable, try_writing_in
from sklearn_lsh.records._formats import OTHER_RECORDS, InputFile, format_named, split_suffixes
from sklearn_lsh.records._options import InputError

#: Besides those of records, the suffixes that promise what is never written.
_OTHER_DOCUMENTS = {".pdf", ".doc", ".docx", ".html", ".xml", ".yaml", ".yml", ".npy", ".npz"}


class Destinations:
    """``given`` has the inputs as the user named them, and ``others`` the files only read."""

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
        #: Whether the output has a name of its own, which then tells its compression.
        self.is_renamed = False
        if output is None:
            pass
        elif not is_single or (output.endswith(("/", os.sep)) and not os.path.lexists(output)):
            self.folder = _checked_folder(output, is_single)
            self.root = os.path.commonpath([_folder_of(path) for path in given])
        elif os.path.isdir(output):
            self.file = os.path.join(output, os.path.basename(given[0]))
        else:
            self.file, self.is_renamed = output, True
            _check_format(output, files[0])
        self.name = output
        self.report_inside = self._place_inside(report, files)
        if report and (named := _promised_by(report)) not in (None, "json", "jsonl"):
            raise InputError(
                f"The report is JSON Lines, but the name {report} says {named}. Name it .jsonl. "
                "To have the matches in the records' own format, give --mark."
            )
        if self.file:
            _check_file("--output", self.file, files + others)
        if report and not self.report_inside:
            _check_file("--report", report, files + others)
        if self.file and report and os.path.realpath(self.file) == os.path.realpath(report):
            raise InputError(f"--output and --report both name {report}. Give each its own file.")

    def relative(self, path: str) -> str:
        """Give an input's place in the output folder."""
        return os.path.relpath(os.path.abspath(path), self.root)

    def _place_inside(self, report: str | None, files: list[InputFile]) -> Path | None:
        """Give the report's path within the output folder, if that is where it goes."""
        if not (self.folder and report and Path(report).resolve().is_relative_to(self.folder)):
            return None
        place = Path(report).resolve().relative_to(self.folder)
        mirrored = (Path(self.relative(file.path)) for file in files)
        if any(path.is_relative_to(place) or place.is_relative_to(path) for path in mirrored):
            raise InputError(f"--report {report} is in the way of --output. Name another file.")
        return place


def _folder_of(path: str) -> str:
    path = os.path.abspath(path)
    return path if os.path.isdir(path) else os.path.dirname(path)


def _promised_by(name: str) -> str | None:
    """Give the format that a name makes a reader expect."""
    suffix = split_suffixes(name)[0]
    if suffix in OTHER_RECORDS | _OTHER_DOCUMENTS:
        return suffix[1:]
    return None if format_named(name) == "text" else format_named(name)


def _check_format(output: str, file: InputFile) -> None:
    # JSON Lines are often named .json.
    fitting = None, file.format, file.format.removesuffix("l"), _promised_by(file.path)
    if (named := _promised_by(output)) not in fitting:
        raise InputError(
            f"The kept records stay in the format of {file.path}, which is {file.format}, but the "
            f"name {output} says {named}. Choose another name."
        )


def _check_file(option: str, path: str, inputs: list[InputFile]) -> None:
    if path == "-" or (os.path.exists(path) and not os.path.isfile(path)):
        raise InputError(f"{option} must name a file, and {path} is a folder, a pipe or a device.")
    if os.path.exists(path) and any(os.path.samefile(path, file.path) for file in inputs):
        raise InputError(f"{option} {path} is an input, which is never changed. Name another file.")
    try_writing_in(check_writable(path).parent, path)
    if compression := split_suffixes(path)[1]:
        with open(os.devnull, "wb") as nowhere:
            compress_into(nowhere, compression).close()  # Names a codec that is missing.


def _checked_folder(name: str, is_single: bool) -> Path:
    folder = Path(name).resolve()
    looks_like_file = name == "-" or (_promised_by(name) and not folder.exists())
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
    try_writing_in(parent, name)
    return folder
