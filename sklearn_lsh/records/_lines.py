"""Files whose records are runs of lines.

The first reading notes the bytes that each record spans. Later ones cut those bytes out, so a
copy keeps all else as it is: headers, empty lines, line ends and the encoding.
"""

import codecs
import io
import os
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from sklearn_lsh._utils.files import open_file, other_format_of
from sklearn_lsh.records._encodings import (
    WIDE,
    AsUTF8,
    detect_encoding,
    extends_ascii,
)
from sklearn_lsh.records._source import (
    BATCH_BYTES,
    Batch,
    InputError,
    ReadOptions,
    RecordFile,
    Records,
    batch_slices,
    changed,
)

#: Records that are closer than this are read together with what lies between them.
_GAP = 2**12


class LineFile(RecordFile):
    """A file of text. Offsets count its plain bytes, and those of UTF-8 if it is in ``WIDE``."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        super().__init__(path, options)
        stream, self.compression = open_file(path)
        with stream:
            head = stream.read(1024)
        if other := other_format_of(head):
            raise InputError(f"{path} cannot be read as text: it is {other}.")
        stored = detect_encoding(head, options.encoding)
        self._wide = stored if stored in WIDE else None
        #: The encoding of what :meth:`open` gives, or None if that is not known.
        self.encoding = "utf-8" if self._wide else stored
        if self.encoding and not extends_ascii(self.encoding):
            raise InputError(f"{path}: records cannot be cut out of {stored}. Convert it to UTF-8.")
        #: The bytes before the first line.
        self.start = 3 * any(head.startswith("\ufeff".encode(e)) for e in (*WIDE, "utf-8"))
        self._spans: list[np.ndarray] = []

    def open(self, offset: int = 0) -> IO[bytes]:
        """Open the file at an offset."""
        stream = open_file(self.path)[0]
        if self._wide:
            stream = io.BufferedReader(AsUTF8(stream, self._wide, self.path))
        self._skip(stream, offset)
        return stream

    def restart(self) -> None:
        super().restart()
        self._spans = []

    def note(self, n_rows: int, spans: np.ndarray | None) -> None:
        super().note(n_rows, spans)
        assert spans is not None
        self._spans.append(spans)

    def _spans_of(self, rows: np.ndarray) -> np.ndarray:
        if len(self._spans) != 1:
            self._spans = [np.concatenate([np.empty((0, 2), dtype=np.int64), *self._spans])]
        return self._spans[0][rows]

    @abstractmethod
    def parse(self, records: list[bytes], with_ids: bool) -> Records:
        """Parse whole records that a scan has accepted."""

    def fetch(self, rows: np.ndarray, with_ids: bool) -> Iterator[Batch]:
        spans, at = self._spans_of(rows), 0
        gaps = spans[:, 0] - np.append(0, spans[:-1, 1])
        with self.open() as stream:
            for part in batch_slices(spans[:, 1] - spans[:, 0]):
                records = []
                for run in np.split(spans[part], np.flatnonzero(gaps[part][1:] > _GAP) + 1):
                    first, last = int(run[0, 0]), int(run[-1, 1])
                    self._skip(stream, first - at)
                    content, at = self._read(stream, last - first), last
                    records += [content[start:stop] for start, stop in (run - first).tolist()]
                del content
                parse = partial(self._parse_once, records, with_ids)
                yield Batch(parse, sum(map(len, records)), position_of(stream))

    def _parse_once(self, records: list[bytes], with_ids: bool) -> Records:
        parsed = self.parse(records, with_ids)
        records.clear()
        return parsed

    def copy(self, keep: np.ndarray, write: Callable[[Any], Any]) -> Iterator[int]:
        decoder = codecs.getincrementaldecoder("utf-8")()
        edges, at = self._spans_of(np.flatnonzero(~keep)).ravel(), 0
        with self.open() as stream:
            while content := memoryview(stream.read(BATCH_BYTES)):
                # Kept and removed stretches alternate, and an odd count of edges is a removed one.
                passed, reached = np.searchsorted(edges, [at, at + len(content)]).tolist()
                cuts = [0, *(edges[passed:reached] - at).tolist(), len(content)]
                kept = [content[cuts[i] : cuts[i + 1]] for i in range(passed % 2, len(cuts) - 1, 2)]
                piece = kept[0] if len(kept) == 1 else b"".join(kept)
                write(decoder.decode(piece).encode(self._wide) if self._wide else piece)
                at += len(content)
                yield position_of(stream)

    def place(self, offset: int) -> str:
        """Name the file and the line at an offset. Lines are counted only when one is at fault."""
        line, previous = 1, b""
        with self.open() as stream:
            while content := stream.read(min(offset, BATCH_BYTES)):
                pairs = (previous + content).count(b"\r\n")
                line += content.count(b"\n") + content.count(b"\r") - pairs
                offset, previous = offset - len(content), content[-1:]
        return f"{self.path}, line {line}"

    def _skip(self, stream: IO[bytes], count: int) -> None:
        if stream.seekable():
            stream.seek(count, os.SEEK_CUR)
            return
        for done in range(0, count, BATCH_BYTES):
            self._read(stream, min(count - done, BATCH_BYTES))

    def _read(self, stream: IO[bytes], count: int) -> bytes:
        if len(content := stream.read(count)) < count:
            raise changed(self.path)
        return content


def position_of(stream: IO[bytes]) -> int:
    """Give the stored bytes that a stream has taken from its file."""
    return os.lseek(stream.fileno(), 0, os.SEEK_CUR)
