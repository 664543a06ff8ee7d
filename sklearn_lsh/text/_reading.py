"""From a user's documents, whatever their form, to strings."""

import codecs
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_lsh._utils.files import read_file

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def is_missing(value: Any) -> bool:
    """Tell None, NaN and pandas' missing values from everything else."""
    if isinstance(value, float | np.floating):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def iterate_documents(X: Any, allow_matrix: bool) -> Iterator[Any]:
    """Go through the documents of a list, an iterator, a Series or a table of one column."""
    if isinstance(X, str | bytes | os.PathLike):
        raise ValueError("X is a single document; pass a list of documents, such as [X].")
    if isinstance(X, Mapping):
        raise ValueError("X is a mapping; pass its keys or its values, whichever are documents.")
    if sparse.issparse(X) or not np.iterable(X):
        raise ValueError(f"X must be a collection of documents; got {type(X).__name__}.")
    if len(getattr(X, "shape", ())) == 2:
        table = X if isinstance(X, np.ndarray) else np.asarray(X, dtype=object)
        if table.shape[1] == 1:
            cells = table[:, 0].tolist()
            if not allow_matrix or any(
                np.iterable(c) and not isinstance(c, str | bytes) for c in cells
            ):
                return iter(cells)
        if not allow_matrix:
            raise ValueError(f"X has {table.shape[1]} columns; pass the one that holds the text.")
        return iter(table)
    return iter(X)


@dataclass(frozen=True)
class Reader:
    """Turns one document into a string."""

    from_files: bool
    encoding: str
    decode_error: str

    def read(self, document: Any, position: int) -> str:
        """Give the text of a document; that of a missing one is empty."""
        if isinstance(document, str) and not self.from_files:
            return document
        if is_missing(document):
            return ""
        if self.from_files and isinstance(document, str | bytes | os.PathLike):
            name = f"The file {os.fsdecode(document)!r}"
            return self._decode(read_file(document), name)
        if isinstance(document, bytes | bytearray | memoryview):
            return self._decode(bytes(document), f"Document {position}")
        advice = "it must be a file name" if self.from_files else "it must be str or bytes"
        if isinstance(document, os.PathLike):
            advice = "to read files, set input='filename'"
        elif isinstance(document, set | frozenset | list | tuple | np.ndarray):
            advice = "for collections of tokens, use analyzer='tokens'"
        raise ValueError(f"Document {position} is of type {type(document).__name__}; {advice}.")

    def _decode(self, content: bytes, name: str) -> str:
        marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
        try:
            text = content.decode(marked or self.encoding, self.decode_error)
        except UnicodeDecodeError as error:
            source = "its byte-order mark" if marked else "the encoding parameter"
            raise ValueError(
                f"{name} is not valid {marked or self.encoding}, which {source} names: "
                f"{error.reason} at byte {error.start}. Set encoding to the right one, or "
                "decode_error to 'replace'."
            ) from error
        if self.decode_error == "strict" and _is_full_of_nuls(text[:4096]):
            raise ValueError(
                f"{name} is full of NUL characters: it is binary, or UTF-16 or UTF-32 without a "
                "byte-order mark. Set encoding to the right one, such as 'utf-16-le', or "
                "decode_error to 'replace'."
            )
        return text


def _is_full_of_nuls(text: str) -> bool:
    """Spot unmarked UTF-16, which often passes for UTF-8 and would be read as single letters.

    Half of it is NUL in Latin script. In Cyrillic or Arabic, only spaces and punctuation give one.
    """
    count = text.count("\0")
    return 8 * count > len(text) or (count > 2 and 48 * count > len(text))
