"""Text encodings: byte-order marks, and UTF-16 and UTF-32 seen as UTF-8."""

import codecs
import io
from typing import IO, Any

from sklearn_lsh.records._source import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_SYNTAX = '\t\n\r ",;|{}:'


def detect_encoding(head: bytes, given: str | None) -> str | None:
    """Give the encoding that the first bytes show, or else the given one, or None."""
    for encoding in (*WIDE, "utf-8"):
        if head.startswith("\ufeff".encode(encoding)):
            return encoding
    name = given and codecs.lookup(given).name.removesuffix("-sig")
    if name in (None, "utf-16", "utf-32"):
        return _unmarked_wide(head) or (name and f"{name}-le")
    return name


def _unmarked_wide(head: bytes) -> str | None:
    """Spot UTF-16 and UTF-32 by their zero bytes: read rightly, they have no control character."""
    if 48 * head.count(0) <= len(head):
        return None
    for encoding in WIDE:
        text = head[: len(head) // 4 * 4].decode(encoding, "replace")[:-1]
        has_syntax = 48 * sum(map(text.count, _SYNTAX)) > len(text)
        if has_syntax and not any(c == "\ufffd" or (c < " " and not c.isspace()) for c in text):
            return encoding
    return None


def extends_ascii(encoding: str) -> bool:
    """Tell whether the bytes of separators, quotes and line ends stand for those alone."""
    has_shifts = encoding.startswith(("iso2022", "utf-7", "hz"))
    return not has_shifts and _SYNTAX.encode(encoding) == _SYNTAX.encode()


def decode_guessing(content: bytes) -> tuple[str, bool]:
    """Decode UTF-8 or, failing that, Windows-1252; tell whether it was the second."""
    try:
        return content.decode(), False
    except UnicodeDecodeError:
        return content.decode("cp1252", "surrogateescape"), True


def guessed_encoding(place: str) -> str:
    """Warn that :func:`decode_guessing` had to guess."""
    return (
        f"{place} is not UTF-8. Such text is read as Windows-1252; if that is wrong, name the "
        "encoding with --encoding."
    )


class AsUTF8(io.RawIOBase):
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
