"""From one document, which may be bytes or a file, to a string."""

import errno
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sklearn_lsh._utils.columns import as_python, is_missing, listed
from sklearn_lsh._utils.files import compression_of, decompressed, other_format_of, read_file
from sklearn_lsh.text._encodings import decode, is_full_of_nuls, marked_encoding

_FULL_OF_NULS = (
    "is full of NUL characters: it is binary, or UTF-16 or UTF-32 without a byte-order mark. Set "
    "encoding to the right one, such as 'utf-16-le', or decode_error to 'replace'."
)


@dataclass(frozen=True)
class Reader:
    """Turns one document into a string."""

    from_files: bool
    encoding: str
    decode_error: str
    preprocessor: Any = None
    #: Says so of the first document that could be decoded, and yet is no text.
    doubts: list[str] = field(default_factory=list)

    def read(self, document: Any, position: int) -> str:
        """Give the text of a document; that of a missing one is empty."""
        if is_missing(document := as_python(document)):
            return ""
        text = self._text(document, position)
        if self.preprocessor is not None and not isinstance(text := self.preprocessor(text), str):
            raise ValueError(
                f"preprocessor must return a string; for document {position} it gave "
                f"{type(text).__name__}."
            )
        return text

    def _text(self, document: Any, position: int) -> str:
        if isinstance(document, str) and not self.from_files:
            return document
        if self.from_files and isinstance(document, str | bytes | os.PathLike):
            content = _read_named(document, position)
            return self._decode(content, f"The file {os.fsdecode(document)!r}")
        if isinstance(document, bytes | bytearray | memoryview):
            name = f"Document {position}"
            return self._decode(decompressed(bytes(document), name), name)
        advice = "it must be a file name" if self.from_files else "it must be str or bytes"
        if isinstance(document, os.PathLike):
            advice = "to read files, set input='filename'"
        elif isinstance(document, Mapping):
            advice = f"pass the one of its fields ({listed(list(document))}) that holds the text"
        elif isinstance(document, set | frozenset | list | tuple | np.ndarray):
            advice = "for collections of tokens, use analyzer='tokens'"
        elif isinstance(document, int | float | np.number):
            advice += ", so read or cast that column as strings"
        raise ValueError(f"Document {position} is of type {type(document).__name__}; {advice}.")

    def _decode(self, content: bytes, name: str) -> str:
        marked = marked_encoding(content)
        inner = compression_of(content)
        other = f"compressed a second time, with {inner}" if inner else other_format_of(content)
        not_text = other and f"{name} is {other}, not text; extract or convert it first."
        try:
            text = decode(content, self.encoding, self.decode_error)
        except UnicodeDecodeError as error:
            if is_full_of_nuls(decode(content[:4096], self.encoding, "replace")):
                not_text = not_text or f"{name} {_FULL_OF_NULS}"
            source = "its byte-order mark" if marked else "the encoding parameter"
            raise ValueError(
                not_text
                or f"{name} is not valid {marked or self.encoding}, which {source} names: "
                f"{error.reason} at byte {error.start}. Set encoding to the right one, or "
                "decode_error to 'replace'."
            ) from error
        if self.decode_error == "strict" and is_full_of_nuls(text[:4096]):
            raise ValueError(not_text or f"{name} {_FULL_OF_NULS}")
        if not_text and not self.doubts:
            self.doubts.append(not_text)
        return text


def _read_named(path: Any, position: int) -> bytes:
    """Read a file. The system's own error would quote the whole of a text given for its name."""
    try:
        return read_file(path)
    except OSError as error:
        if error.errno != errno.ENAMETOOLONG:
            raise
        raise OSError(
            error.errno,
            f"Document {position}, which starts with {os.fsdecode(path)[:40]!r}, is too long for "
            "the name of a file. If it is the text itself, set input='content'.",
        ) from None
