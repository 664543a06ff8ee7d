"""From a user's documents, in whatever container, to blocks of texts or of tokens."""

import io
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_lsh._utils import columns
from sklearn_lsh._utils.blocks import weighted_blocks
from sklearn_lsh._utils.columns import Utf8
from sklearn_lsh._utils.rows import starts_of
from sklearn_lsh.text._decoding import Reader
from sklearn_lsh.text._tokens import Tokens, arrow_tokens, read_tokens

#: The characters or tokens in one block, whose scratch arrays then fit the cache.
_BLOCK = 2**20
#: What a row weighs besides those.
_PER_ROW = 16


def fields_of(X: Any, of_tokens: bool) -> list[tuple[Any, Any]]:
    """Give the name and the documents of each column of a table, or else those of ``X`` itself."""
    if isinstance(X, str | bytes | os.PathLike):
        raise ValueError("X is a single document; pass a list of documents, such as [X].")
    X = columns.unwrap(X)
    if isinstance(X, Mapping):
        raise ValueError("X is a mapping; pass its keys or its values, whichever are documents.")
    if columns.is_table(X):
        names, found = columns.names_of(X), columns.columns_of(X)
        if found and (not of_tokens or (len(found) == 1 and _holds_collections(found[0]))):
            return list(zip(names, found, strict=True))
        if found and not any(map(_holds_collections, found)):
            return [(None, zip(*map(columns.cells_of, found), strict=True))]
        raise ValueError(
            f"X has {len(names)} columns ({columns.listed(names)}); pass the one that holds the "
            f"{'tokens' if of_tokens else 'text'}, as X[name]."
        )
    if sparse.issparse(X) or not np.iterable(X):
        raise ValueError(f"X must be a collection of documents; got {type(X).__name__}.")
    if len(getattr(X, "shape", ())) != 2:
        return [(None, X)]
    table = X if isinstance(X, np.ma.MaskedArray) else np.asarray(X)
    if of_tokens and not (table.shape[1] == 1 and _holds_collections(table[:, 0])):
        return [(None, table)]
    if not table.shape[1]:
        raise ValueError("X has 0 columns; pass one that holds the text.")
    return list(enumerate(table.T))


def _holds_collections(column: Any) -> bool:
    if (arrow := columns.as_arrow(column)) is not None:
        return columns.is_list_type(arrow.type)
    cells = columns.cells_of(column)
    return any(not isinstance(cell, str | bytes) and np.iterable(cell) for cell in cells)


def is_in_memory(documents: Any) -> bool:
    """Tell whether going through the documents takes no reading or computing."""
    return isinstance(documents, list | tuple | np.ndarray) or columns.is_column(documents)


def text_blocks(
    documents: Any, reader: Reader, of_sequences: bool = False
) -> Iterator[list[str] | Utf8]:
    """Read texts, a block at a time.

    A loop in Python holds the GIL, and so keeps the threads that shingle waiting. Arrow's strings
    and lists of nothing but strings need none.
    """
    if of_sequences and isinstance(documents, io.IOBase) and not reader.from_files:
        documents = _lines_of(documents, reader)
    if reader.from_files or reader.preprocessor is not None:
        return _gather(columns.cells_of(documents), reader.read, None)
    if (blocks := columns.utf8_blocks(documents, _BLOCK, _PER_ROW)) is not None:
        return blocks
    if getattr(documents, "dtype", None) == np.dtype(object) and is_in_memory(documents):
        documents = documents.tolist()
    if type(documents) in (list, tuple) and set(map(type, documents)) == {str}:
        starts = starts_of(np.fromiter(map(len, documents), np.int64, len(documents)))
        return (documents[block] for block in weighted_blocks(starts, _BLOCK, _PER_ROW))
    return _gather(columns.cells_of(documents), reader.read, str)


def _lines_of(file: Any, reader: Reader) -> Iterator[Any]:
    """Each line of an open file is a document, which is no way to read sequences."""
    cure = "Pass one string for each record, or file names with input='filename'."
    for number, line in enumerate(file):
        if number == 0 and line[:1] in ("@", b"@"):
            raise ValueError(f"X is an open FASTQ file, whose lines are no documents. {cure}")
        if number == 0 and line[:1] in (">", b">"):
            reader.doubts.append(
                f"X is an open FASTA file, and each of its lines was read as a document. {cure}"
            )
        yield line


def token_blocks(documents: Any) -> Iterator[Tokens]:
    """Read collections of tokens, a block at a time."""
    arrow = columns.as_arrow(documents)
    if arrow is not None and columns.is_list_type(arrow.type):
        starts = starts_of(columns.list_lengths(arrow))
        for block in weighted_blocks(starts, _BLOCK / 4, 1):
            yield arrow_tokens(arrow[block])
        return
    for rows in _gather(columns.cells_of(documents), read_tokens, None):
        sizes = np.fromiter(map(len, rows), np.int64, len(rows))
        yield Tokens(list(chain.from_iterable(rows)), starts_of(sizes))


def _gather(
    documents: Iterable[Any], read: Callable[[Any, int], Any], ready: type | None
) -> Iterator[list[Any]]:
    """Read one document after another; those of the type ``ready`` skip the call."""
    block, weight = [], 0
    for position, document in enumerate(documents):
        content: Any = document if type(document) is ready else read(document, position)
        block.append(content)
        weight += len(content) + _PER_ROW
        if weight >= _BLOCK:
            yield block
            block, weight = [], 0
    if block:
        yield block
