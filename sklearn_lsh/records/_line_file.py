"""Files of text, in which each record is a run of bytes.

The first reading notes the bytes that each record spans. Later ones cut those bytes out, so a
copy keeps all else as it is: headers, empty lines, line ends and the encoding.
"""

import codecs
import copy
import io
import os
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, NamedTuple, Self

import numpy as np

from sklearn_lsh._utils.files import open_file, other_format_of
from sklearn_lsh.records import _guesses, _source
from sklearn_lsh.records._marks import Mark, Marks
from sklearn_lsh.records._options import InputError, ReadOptions
from sklearn_lsh.records._source import (
    BATCH_BYTES,
    Batch,
    RecordFile,
    Records,
    Write,
    batch_slices,
    changed,
    too_long,
)
from sklearn_lsh.text._encodings import (
    WIDE,
    decode_guessing,
    detect_encoding,
    extends_ascii,
    marked_encoding,
)

#: Records that are closer than this are read together with what lies between them.
_GAP = 2**12
_MARK = "\ufeff".encode()


class Frame(NamedTuple):
    """Some whole records as they lie in the file."""

    content: Any
    #: The first byte of each record in ``content``, and the byte after it.
    spans: np.ndarray
    #: Where ``content`` starts, and the stored bytes that have been read by its end.
    offset: int
    position: int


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
        self.start = len(_MARK) if marked_encoding(head) else 0
        self._spans: list[np.ndarray] = []
        self._has_guessed = False

    def open(self, offset: int = 0) -> IO[bytes]:
        """Open the file at an offset."""
        stream = open_file(self.path)[0]
        if self._wide:
            stream = io.BufferedReader(_AsUTF8(stream, self._wide, self.path))
        self._skip(stream, offset)
        return stream

    def _moved_to(self, path: str) -> Self:
        """Give a reader that reads another file just as this one is read."""
        other = copy.copy(self)
        other.path = path
        return other

    def line_frames(self) -> Iterator[Frame]:
        """Give the lines that are not blank."""
        offset, limit, rest = self.start, _source.MAX_RECORD_BYTES, bytearray()
        step = min(BATCH_BYTES, limit)
        with self.open(offset) as stream:
            while True:
                content, searched = bytearray(len(rest) + step), len(rest)
                content[:searched] = rest
                del content[searched + stream.readinto(memoryview(content)[searched:]) :]  # type: ignore[attr-defined]
                while not (end := content.find(b"\n", searched) + 1) and len(content) <= limit:
                    searched = len(content)
                    content += stream.read(step)
                    if len(content) == searched:
                        break
                if (end or len(content)) > limit:
                    raise too_long(self.place(offset))
                if not content:
                    return
                size = content.rfind(b"\n") + 1 if end else len(content)
                rest = content[size:]
                del content[size:]
                yield Frame(content, _filled_lines(content), offset, position_of(stream))
                offset += size

    def restart(self) -> None:
        super().restart()
        self._spans = []

    def note(self, n_rows: int, spans: np.ndarray | None) -> None:
        super().note(n_rows, spans)
        assert spans is not None
        self._spans.append(spans)

    def _spans_of(self, rows: np.ndarray | slice) -> np.ndarray:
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

    def _cuts(self, keep: np.ndarray) -> np.ndarray:
        """Give the spans that a copy leaves out."""
        return self._spans_of(np.flatnonzero(~keep))

    def copy(self, keep: np.ndarray, write: Write) -> Iterator[int]:
        edges, at, write = self._cuts(keep).ravel(), 0, self._encoding_again(write)
        with self.open() as stream:
            while content := memoryview(stream.read(BATCH_BYTES)):
                # Kept and removed stretches alternate, and an odd count of edges is a removed one.
                passed, reached = np.searchsorted(edges, [at, at + len(content)]).tolist()
                cuts = [0, *(edges[passed:reached] - at).tolist(), len(content)]
                kept = [content[cuts[i] : cuts[i + 1]] for i in range(passed % 2, len(cuts) - 1, 2)]
                write(kept[0] if len(kept) == 1 else b"".join(kept))
                at += len(content)
                yield position_of(stream)

    @abstractmethod
    def _marked(self, record: bytes, mark: Mark) -> bytes:
        """Add a mark to a record."""

    def _marked_head(self, head: bytes) -> bytes:
        """Add the names of the marks to what stands before ``start``."""
        return head

    def mark(self, marks: Marks, write: Write) -> Iterator[int]:
        spans, at, write = self._spans_of(slice(None)), self.start, self._encoding_again(write)
        with self.open() as stream:
            write(self._marked_head(self._read(stream, at)))
            for part in batch_slices(np.diff(spans[:, 1], prepend=at)):
                content = self._read(stream, int(spans[part.stop - 1, 1]) - at)
                own, done = marks.between(part.start, part.stop), 0
                pieces: list[bytes] = []
                for (start, stop), mark in zip((spans[part] - at).tolist(), own, strict=True):
                    pieces += content[done:start], self._marked(content[start:stop], mark)
                    done = stop
                write(b"".join(pieces))
                at += done
                yield position_of(stream)
            while content := stream.read(BATCH_BYTES):
                write(content)

    def _encoding_again(self, write: Write) -> Callable[[Any], Any]:
        decoder, wide = codecs.getincrementaldecoder("utf-8")(), self._wide
        return (lambda piece: write(decoder.decode(piece).encode(wide))) if wide else write

    def place(self, offset: int) -> str:
        """Name the file and the line at an offset. Lines are counted only when one is at fault."""
        line, previous = 1, b""
        with self.open() as stream:
            while content := stream.read(min(offset, BATCH_BYTES)):
                pairs = (previous + content).count(b"\r\n")
                line += content.count(b"\n") + content.count(b"\r") - pairs
                offset, previous = offset - len(content), content[-1:]
        return f"{self.path}, line {line}"

    def decoded(self, content: bytes, offset: int | None, encoding: str | None) -> str:
        """Decode a text. Only a scan, which knows its offset, complains."""
        if encoding is None:
            text, is_guess = decode_guessing(content)
            if is_guess and offset is not None and not self._has_guessed:
                self._has_guessed, place = True, self.place(offset)
                self.options.doubt(_guesses.ENCODING, place=place, encoding="Windows-1252")
            return text
        try:
            return content.decode(encoding, "replace" if offset is None else "strict")
        except UnicodeDecodeError as error:
            raise InputError(
                f"{self.place(offset or 0)}: the text is not valid {self.encoding} "
                f"({error.reason}). Name the file's encoding with --encoding."
            ) from None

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


def split_line_end(line: bytes) -> tuple[bytes, bytes]:
    """Give a record without its line end, and that."""
    size = 2 if line.endswith(b"\r\n") else line.endswith((b"\n", b"\r"))
    return line[: len(line) - size], line[len(line) - size :]


def _filled_lines(content: bytearray) -> np.ndarray:
    """Give the first byte of each line that is not blank, and the byte after its line end."""
    codes = np.frombuffer(content, dtype=np.uint8)
    # A search is quickest for long lines, and comparing every byte for short ones.
    starts, at = [0], 1
    while len(starts) <= 64 + starts[-1] // 512 and (at := content.find(b"\n", starts[-1], -1) + 1):
        starts.append(at)
    rest: Any = np.flatnonzero(codes[starts[-1] : -1] == ord("\n")) + starts[-1] + 1 if at else []
    edges = np.concatenate([starts, rest, [len(content)]]).astype(np.int64)
    spans = np.column_stack([edges[:-1], edges[1:]])
    firsts = codes[spans[:, 0]]
    # Files that are joined with `cat` have byte-order marks in the middle.
    odd = np.flatnonzero((firsts <= ord(" ")) | (firsts == _MARK[0]))
    blank = [not content[low:high].removeprefix(_MARK).strip() for low, high in spans[odd].tolist()]
    return np.delete(spans, odd[blank], axis=0) if any(blank) else spans


class _AsUTF8(io.RawIOBase):
    """A stream in one of ``WIDE``, as UTF-8. Encoding that again gives the same bytes."""

    def __init__(self, stream: IO[bytes], encoding: str, path: str) -> None:
        self._stream, self._path, self._rest = stream, path, memoryview(b"")
        self._encoding, self._decoder = encoding, codecs.getincrementaldecoder(encoding)()

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._stream.fileno()

    def readinto(self, buffer: Any) -> int:
        while not self._rest:
            content = self._stream.read(2**16)
            try:
                self._rest = memoryview(self._decoder.decode(content, not content).encode())
            except UnicodeDecodeError as error:
                problem = f"{self._path} is not valid {self._encoding}: {error.reason}."
                raise InputError(problem) from error
            if not content:
                break
        count = min(len(buffer), len(self._rest))
        buffer[:count], self._rest = self._rest[:count], self._rest[count:]
        return count

    def close(self) -> None:
        self._stream.close()
        super().close()
