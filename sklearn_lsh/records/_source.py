"""What the job needs of a format: read all records, read some again, and copy the rest."""

import os
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh.records._columns import Selection
from sklearn_lsh.records._marks import Marks, check_unmarked
from sklearn_lsh.records._options import InputError, ReadOptions

Write = Callable[[Any], Any]

#: The bytes in a batch. Its text and its shingles then fit the processor's cache.
BATCH_BYTES = 2**21
#: The most bytes in one record. A longer one is nearly always a file in another format.
MAX_RECORD_BYTES = 2**26


class Records(NamedTuple):
    """Consecutive or chosen records of one source."""

    n_rows: int
    #: The texts of each field: a list of strings and None, or an Arrow array of strings. A field
    #: is named by its place among the chosen columns and any role in a chat, as "0" or "1:user".
    fields: dict[str, Any]
    #: The values of the id column, if they were asked for and there is one.
    ids: list[Any] | None = None
    #: The first byte of each record and the byte after it, in formats that are made of lines.
    spans: np.ndarray | None = None

    @classmethod
    def of(cls, texts: Any, ids: list[Any] | None = None, spans: Any = None) -> "Records":
        """Make records of one field."""
        return cls(len(texts), {"0": texts}, ids, spans)

    def head(self, count: int) -> "Records":
        """Give the texts of the first records."""
        fields = {name: texts[:count] for name, texts in self.fields.items()}
        return Records(min(count, self.n_rows), fields)

    def without_system(self) -> "Records":
        """Leave out the system prompts of chats."""
        own = {name: texts for name, texts in self.fields.items() if not name.endswith(":system")}
        return self._replace(fields=own)

    def lengths(self) -> np.ndarray:
        """Count the characters of each record."""
        return sum(map(_count_characters, self.fields.values()), np.zeros(self.n_rows, np.int32))

    def without(self, patterns: Sequence[re.Pattern[str]], filler: str) -> "Records":
        """Replace the matches of some patterns."""
        fields = dict(self.fields)
        for name, pattern in product(self.fields, patterns):
            fields[name] = [text and pattern.sub(filler, text) for text in as_list(fields[name])]
        return self._replace(fields=fields)


class Batch(NamedTuple):
    """Records that are yet to be parsed, which any thread may do, once."""

    parse: Callable[[], Records]
    #: The bytes of memory that the records take.
    weight: int
    #: The stored bytes of the source up to here.
    position: int


class Source(ABC):
    """Records that are numbered from 0, and can be read more than once."""

    #: The stored bytes.
    size: int
    #: The columns that are read. Documents and empty files have none.
    selection = Selection()
    #: The records that the first reading has met.
    n_rows = 0

    @abstractmethod
    def scan(self) -> Iterator[Batch]:
        """Read every record."""

    def restart(self) -> None:
        """Forget what an earlier scan found."""
        self.n_rows = 0

    def note(self, n_rows: int, spans: np.ndarray | None) -> None:
        """Take note of the next records of a scan."""
        self.n_rows += n_rows

    @abstractmethod
    def fetch(self, rows: np.ndarray, with_ids: bool) -> Iterator[Batch]:
        """Read some records again, in rising order."""

    @abstractmethod
    def locate(self, row: int) -> tuple[str, int | None]:
        """Give a record's file, and its row there from 1 unless it is the whole file."""

    @abstractmethod
    def check_unchanged(self) -> None:
        """Refuse to go on if a file is not as it was."""


class RecordFile(Source):
    """One file of many records."""

    compression: str | None

    def __init__(self, path: str, options: ReadOptions) -> None:
        self.path, self.options = path, options
        self.size, self._stamp = os.path.getsize(path), self._stamp_now()

    def locate(self, row: int) -> tuple[str, int | None]:
        return self.path, row + 1

    def check_unchanged(self) -> None:
        if self._stamp_now() != self._stamp:
            raise changed(self.path)

    def _stamp_now(self) -> tuple[int, int]:
        """A program that edits a file may set its time back, so parts of it are read as well."""
        if not (stamp := stamp_of(self.path)):
            return 0, 0
        checksum = 0
        with open(self.path, "rb", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            for start in range(0, size, max(size // 16, 2**16)):
                file.seek(start)
                checksum = zlib.crc32(file.read(2**16), checksum)
        return stamp, checksum

    def check_output(self, is_marked: bool) -> None:
        """Before any work, refuse or warn of what the output could not hold."""
        if is_marked:
            check_unmarked(self.path, self.selection.names)

    @abstractmethod
    def copy(self, keep: np.ndarray, write: Write) -> Iterator[int]:
        """Write the file with only some of its records, giving the stored bytes read so far."""

    @abstractmethod
    def mark(self, marks: Marks, write: Write) -> Iterator[int]:
        """Write the file with marks added to every record, giving the same."""

    @abstractmethod
    def count_in(self, path: str, is_marked: bool) -> int:
        """Count the records of what :meth:`copy` or :meth:`mark` wrote."""


def stamp_of(path: str) -> int:
    """Give a number that changes with a file's content, but not with its owner or its mode."""
    try:
        status = os.stat(path)
    except OSError:
        return 0
    return hash((status.st_ino, status.st_size, status.st_mtime_ns))


def changed(path: str) -> InputError:
    """Say that a file is not what an earlier pass read."""
    return InputError(
        f"{path} changed while it was being read, so nothing was written. Run the command again "
        "when no other program is writing to it."
    )


def too_long(place: str) -> InputError:
    """Say that a record is past the limit."""
    return InputError(
        f"{place}: a record may have at most {MAX_RECORD_BYTES // 2**20} MiB. Split it, or check "
        "that the file is in the format that its name says."
    )


def batch_slices(sizes: np.ndarray) -> Iterator[slice]:
    """Cut records of these sizes into batches. A long record does not share one."""
    ends, first = np.cumsum(sizes + 64), 0
    while first < len(sizes):
        limit = ends[first] - sizes[first] + BATCH_BYTES
        last = max(int(np.searchsorted(ends, limit)), first + 1)
        yield slice(first, last)
        first = last


def beginnings(texts: Any, length: int) -> list[str | None]:
    """Give the first characters of each text of a field."""
    if isinstance(texts, list):
        return [text and text[:length] for text in texts]
    import pyarrow.compute

    return pyarrow.compute.utf8_slice_codeunits(texts, 0, length).to_pylist()


def as_list(texts: Any) -> list[str | None]:
    """Give the texts of a field as Python's strings."""
    return texts if isinstance(texts, list) else texts.to_pylist()


def _count_characters(texts: Any) -> np.ndarray:
    if isinstance(texts, list):
        return np.array([len(text or "") for text in texts], dtype=np.int32)
    import pyarrow.compute

    return np.asarray(pyarrow.compute.utf8_length(texts).fill_null(0), dtype=np.int32)
