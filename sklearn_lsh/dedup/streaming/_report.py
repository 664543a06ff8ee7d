"""The names of removed records and of what they matched, for the report and the marks."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh.dedup.streaming._corpus import Corpus
from sklearn_lsh.dedup.streaming._output import Marker
from sklearn_lsh.dedup.streaming._settings import Removals, Settings
from sklearn_lsh.dedup.streaming._spool import RowSpool
from sklearn_lsh.records._marks import Mark, Marks, Place, name_as_json
from sklearn_lsh.records._source import Records, as_list

#: The records that are named at a time.
_BLOCK = 2**13


class Name(NamedTuple):
    """What tells a user which record is meant."""

    #: Its number in the corpus.
    number: int
    place: Place
    id: Any = None

    @property
    def shown(self) -> Any:
        """The id, or else the place."""
        return self.place if self.id is None or self.id == "" else self.id


class Removal(NamedTuple):
    """One removed record."""

    removed: Name
    kept: Name
    matched: Name
    similarity: float


class Names(contextlib.ExitStack):
    """The ids and the texts of the records in some removals, which wait in temporary files."""

    def __init__(self, corpus: Corpus, removals: Removals) -> None:
        super().__init__()
        self._corpus, self._removals = corpus, removals
        self._ids, self._texts = (self.enter_context(RowSpool(np.uint8)) for _ in range(2))
        self._has_ids = self._are_integers = False

    def read(self, ids: bool, texts: Settings | None) -> Self:
        """Read the records once more, for their ids or for the texts that count."""
        if not (ids or texts):
            return self

        def describe(records: Records) -> tuple[list[Any], list[bytes]]:
            own = list(map(_plain, records.ids or [None] * records.n_rows))
            return own, _whole_texts(texts.counted(records).without_system()) if texts else []

        is_involved = np.zeros(self._corpus.n_rows, dtype=bool)
        is_involved[self._removals.rows] = is_involved[self._removals.kept] = True
        self._involved, self._has_ids = np.flatnonzero(is_involved), ids
        is_integer = [np.empty(0, dtype=bool)]
        for own, contents in self._corpus.fetch(describe, "Naming", self._involved, ids):
            is_integer.append(np.array([type(each) is int and abs(each) < 2**63 for each in own]))
            _add(self._ids, [json.dumps(each).encode() + b"," for each in own])
            _add(self._texts, contents)
        matched = self._involved.searchsorted(self._removals.matched)
        self._are_integers = len(matched) > 0 and bool(np.concatenate(is_integer)[matched].all())
        return self

    def of(self, rows: np.ndarray) -> list[Name]:
        """Name some records."""
        ids = [None] * len(rows)
        if self._has_ids and len(rows):
            content = self._ids.take(self._involved.searchsorted(rows))[1].tobytes()
            ids = json.loads(b"[" + content[:-1] + b"]")
        return [
            Name(row, Place(*self._corpus.locate(row)), own)
            for row, own in zip(rows.tolist(), ids, strict=True)
        ]

    def text(self, name: Name) -> str:
        """Give a record's fields as one text."""
        content = self._texts.take(self._involved.searchsorted([name.number]))[1]
        return content.tobytes().decode(errors="surrogatepass")

    def removals(self, by_cluster: bool = False) -> Iterator[Removal]:
        """Give the removed records in order, or those of one kept record after another."""
        rows, kept, matched, similarity = self._removals[:4]
        order = np.argsort(kept, kind="stable") if by_cluster else np.arange(len(rows))
        for block in even_blocks(len(order), _BLOCK):
            own = order[block]
            columns = self.of(rows[own]), self.of(kept[own]), self.of(matched[own])
            yield from map(Removal, *columns, similarity[own].tolist())

    def marker(self) -> Marker:
        """Mark the inputs. Their clusters are numbered in the order of their first records."""
        rows, kept, matched, similarity = self._removals[:4]
        n_against, leaders = self._corpus.n_against, np.arange(self._corpus.n_rows)
        leaders[rows] = kept
        _, firsts, which = np.unique(leaders[n_against:], return_index=True, return_inverse=True)
        clusters = np.argsort(np.argsort(firsts))[which]

        def between(start: int, stop: int) -> list[Mark]:
            own = clusters[start - n_against : stop - n_against].tolist()
            marks = [Mark(cluster, True, None, None) for cluster in own]
            part = slice(*rows.searchsorted([start, stop]))
            found = (rows[part] - start).tolist(), self.of(matched[part]), similarity[part].tolist()
            for at, name, share in zip(*found, strict=True):
                marks[at] = Mark(own[at], False, name.shown, share)
            return marks

        return lambda first: Marks(lambda a, b: between(first + a, first + b), self._are_integers)


def _add(spool: RowSpool, contents: list[bytes]) -> None:
    sizes = np.fromiter(map(len, contents), dtype=np.int64)
    spool.add(sizes, np.frombuffer(b"".join(contents), dtype=np.uint8))


def _whole_texts(records: Records) -> list[bytes]:
    """Join the fields in the order of the columns, and in a chat with the user's first."""
    names = sorted(records.fields, key=lambda name: (name.split(":")[0], ":user" not in name, name))
    columns = [as_list(records.fields[name]) for name in names] or [[None] * records.n_rows]
    joined = (" | ".join(filter(None, texts)) for texts in zip(*columns, strict=True))
    return [text.encode(errors="surrogatepass") for text in joined]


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


def report_line(removal: Removal) -> bytes:
    """Write a removal as a line of JSON. It is ASCII, so no control character is left as such."""
    names = {role: getattr(removal, role).shown for role in ("removed", "kept", "matched")}
    fields = {role: name_as_json(name) for role, name in names.items()}
    return json.dumps(fields | {"similarity": removal.similarity}).encode() + b"\n"
