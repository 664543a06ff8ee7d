"""The names of removed records and of what they matched, as a report or as clusters."""

import contextlib
import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.dedup.streaming._settings import Removals
from sklearn_lsh.dedup.streaming._spool import RowSpool
from sklearn_lsh.records._source import RecordFile, Records, beginnings

#: The records that are named at a time.
_BLOCK = 2**13
_EXCERPT = 80


class Name(NamedTuple):
    """What tells a user which record is meant."""

    file: str
    #: From 1, or None if the record is the whole file.
    row: int | None
    id: Any = None
    #: The start of its text.
    excerpt: str = ""


class Removal(NamedTuple):
    """One removed record."""

    removed: Name
    kept: Name
    matched: Name
    similarity: float


Namer = Callable[[np.ndarray], list[Name]]


@contextlib.contextmanager
def naming(corpus: Corpus, removals: Removals, ids: bool, excerpts: bool) -> Iterator[Namer]:
    """Give a function that names records. For ids or excerpts they are read once more."""
    excerpts = excerpts and any(isinstance(source, RecordFile) for source in corpus.sources)
    if not (ids or excerpts):
        yield lambda rows: [Name(*corpus.locate(row)) for row in rows.tolist()]
        return

    def describe(records: Records) -> list[bytes]:
        blank = [None] * records.n_rows
        texts = beginnings(records.fields["0"], 2 * _EXCERPT) if excerpts else blank
        return [
            json.dumps([_plain(own), " ".join((text or "").split())[:_EXCERPT]]).encode()
            for own, text in zip(records.ids or blank, texts, strict=True)
        ]

    def names(rows: np.ndarray) -> list[Name]:
        content = spool.take(involved.searchsorted(rows))[1].tobytes()
        details = json.loads(b"[" + content[:-1] + b"]")
        return [
            Name(*corpus.locate(row), *own) for row, own in zip(rows.tolist(), details, strict=True)
        ]

    is_involved = np.zeros(corpus.n_rows, dtype=bool)
    is_involved[removals.rows] = is_involved[removals.kept] = True
    involved = np.flatnonzero(is_involved)
    with RowSpool(np.uint8) as spool:
        for parts in corpus.fetch(describe, "Naming", involved, ids):
            sizes = np.fromiter(map(len, parts), dtype=np.int64) + 1
            spool.add(sizes, np.frombuffer(b",".join([*parts, b""]), dtype=np.uint8))
        yield names


def _plain(value: Any) -> Any:
    """Turn an id into what JSON can hold."""
    if isinstance(value, dict):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float) and not np.isfinite(value):
        return None if value != value else str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return value.hex() if isinstance(value, bytes) else str(value)


def named(removals: Removals, names: Namer, by_cluster: bool = False) -> Iterator[Removal]:
    """Give the removed records in order, or those of one kept record after another."""
    rows, kept, matched, similarity = removals[:4]
    order = np.argsort(kept, kind="stable") if by_cluster else np.arange(len(rows))
    for block in even_blocks(len(order), _BLOCK):
        own = order[block]
        columns = names(rows[own]), names(kept[own]), names(matched[own])
        yield from map(Removal, *columns, similarity[own].tolist())


def report_line(removal: Removal) -> bytes:
    """Write a removal as a line of JSON. It is ASCII, so no control character is left as such."""
    fields = {
        "removed": _reference(removal.removed),
        "kept": _reference(removal.kept),
        "matched": _reference(removal.matched),
        "similarity": removal.similarity,
    }
    return json.dumps(fields).encode() + b"\n"


def _reference(name: Name) -> Any:
    if name.id is not None and name.id != "":
        return name.id
    return {"file": name.file} if name.row is None else {"file": name.file, "row": name.row}
