"""Records that are JSON objects, and JSON Lines, which has one on each line.

A kernel reads a batch of plain columns without the GIL. Python's own parser reads nested values
and what the kernel declines, says which line is bad, and does all the work without pyarrow.
"""

import contextlib
import json
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from sklearn_lsh.records import _guesses
from sklearn_lsh.records._columns import DEFAULT_COLUMN, Column, Sample, select, splits_of
from sklearn_lsh.records._line_file import Frame, LineFile
from sklearn_lsh.records._marks import Mark, check_unmarked, name_as_json
from sklearn_lsh.records._nested import fields_of, follow, member, roles_in, shortened
from sklearn_lsh.records._options import InputError, ReadOptions
from sklearn_lsh.records._source import Batch, Records

#: A column must occur among this many first records, or a tenth of them if none is named.
_SAMPLED_RECORDS, _SAMPLED_VALUES = 10_000, 100
_HAS_ARROW = find_spec("pyarrow") is not None
_DECODER = json.JSONDecoder(strict=False)


class _BadRecord(ValueError):
    """What is wrong with a record, and after how many of its lines."""

    def __init__(self, problem: str, skipped: int = 0) -> None:
        super().__init__(problem)
        self.skipped = skipped


class JsonRecords(LineFile):
    """A file of JSON objects."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        super().__init__(path, options)
        named = [*options.columns, *filter(None, [options.id_column])]
        wanted = named if options.columns else [DEFAULT_COLUMN, *named]
        values: dict[str, list[Any]] = defaultdict(list)
        count, most = 0, _SAMPLED_RECORDS // (1 if named else 10)
        for count, record in enumerate(self._objects(), 1):
            unmet = [name for name in wanted if not _has(record, name)]
            for name, value in record.items():
                has_room = len(values[name]) < _SAMPLED_VALUES or unmet != wanted
                if has_room and value not in (None, "", [], {}):
                    values[name].append(shortened(value))
            if (not (wanted := unmet) and count > 1) or count == most:
                break
        if count == 1:
            self._doubt_lone_record(values)
        if values:
            self.selection = select(Sample(path, list(values), list(values.values())), options)

    @abstractmethod
    def frames(self) -> Iterator[Frame]:
        """Give all the records, with nothing but white space between those of a frame."""

    def _advice(self, record: bytes) -> str:
        return ""

    def _objects(self) -> Iterator[dict[str, Any]]:
        for frame in self.frames():
            for start, stop in frame.spans:
                with self._placing(frame.offset + start):
                    record = self._object(frame.content[start:stop])
                yield record

    def _doubt_lone_record(self, values: dict[str, list[Any]]) -> None:
        for name, own in values.items():
            if own and isinstance(own[0], list | dict) and len(own[0]) > 1 and not roles_in(own):
                return self.options.doubt(_guesses.ONE_RECORD, path=self.path, column=name)

    @contextlib.contextmanager
    def _placing(self, offset: int) -> Iterator[None]:
        try:
            yield
        except _BadRecord as error:
            raise InputError(f"{self.place(int(offset) + error.skipped)}: {error}") from None

    def scan(self) -> Iterator[Batch]:
        for frame in self.frames():
            yield Batch(partial(self._parse_all, frame), len(frame.content), frame.position)

    def _parse_all(self, frame: Frame) -> Records:
        content, spans = frame.content, frame.spans
        fields = self._arrow_fields(content, spans)
        try:
            if fields is None:
                fields = self._fields([self._object(content[a:b]) for a, b in spans.tolist()])
        except _BadRecord:
            for start, stop in spans.tolist():
                with self._placing(frame.offset + start):
                    self._fields([self._object(content[start:stop])])
            raise
        with contextlib.suppress(BufferError):
            content.clear()  # The batch outlives its parsing, and a long record should not.
        return Records(len(spans), fields, spans=spans + frame.offset)

    def parse(self, records: list[bytes], with_ids: bool) -> Records:
        id_column = self.selection.id if with_ids else None
        if id_column is None:
            edges = np.cumsum([0, *map(len, records)])
            spans = np.column_stack([edges[:-1], edges[1:]])
            if fields := self._arrow_fields(b"".join(records), spans):
                return Records(len(records), fields)
        objects = [self._object(record) for record in records]
        return Records(
            len(records), self._fields(objects), id_column and _values(objects, id_column)
        )

    def _fields(self, objects: list[dict[str, Any]]) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for number, column in enumerate(self.selection.texts):
            try:
                fields |= fields_of(_values(objects, column), str(number))
            except RecursionError:
                raise _BadRecord(f"{str(column)!r} is nested too deeply.") from None
            if not self.selection.is_nested and any(":" in name for name in fields):
                raise _BadRecord(
                    f"{str(column)!r} holds a chat, and in the first records plain text. Put the "
                    "two kinds in files of their own."
                )
        return fields

    def _arrow_fields(self, content: Any, spans: np.ndarray) -> dict[str, Any] | None:
        """Give plain columns as Arrow's strings, or None if a record needs Python's parser."""
        columns = self.selection.texts
        is_flat = columns and not self.selection.is_nested and not any(c.path for c in columns)
        if not (_HAS_ARROW and is_flat and self.encoding in (None, "utf-8")):
            return None
        import pyarrow as pa

        from sklearn_lsh.records._json_strings import strings_under

        fields = {}
        for number, column in enumerate(columns):
            if (found := strings_under(column.name, content, spans)) is None:
                return None
            data, starts, has_key = found
            texts = pa.LargeStringArray.from_buffers(len(spans), *map(pa.py_buffer, (starts, data)))
            try:
                texts.validate(full=True)
                # A record with no such key may spell it in another way.
                objects = [self._object(content[a:b]) for a, b in spans[~has_key].tolist()]
            except ValueError:
                return None
            if any(value is not None for value in _values(objects, column)):
                return None
            fields[str(number)] = texts
        return fields

    def _object(self, record: bytes) -> dict[str, Any]:
        try:
            text = record.decode(self.encoding or "utf-8").removeprefix("\ufeff")
            found = _DECODER.decode(text)
        except UnicodeDecodeError as error:
            line = record.rfind(b"\n", 0, error.start) + 1
            raise _BadRecord(
                f"byte {error.start - line + 1} is not valid {self.encoding or 'UTF-8'}. Name the "
                "file's encoding with --encoding.",
                line,
            ) from None
        except json.JSONDecodeError as error:
            at = min(error.pos, len(text.rstrip()))
            line = text.rfind("\n", 0, at) + 1
            problem = f"not valid JSON at character {at - line + 1} ({error.msg})."
            skipped = len(text[:line].encode(self.encoding or "utf-8"))
            raise _BadRecord(problem + self._advice(record), skipped) from None
        except (ValueError, RecursionError) as error:
            raise _BadRecord(f"the JSON cannot be read ({error}).") from None
        if not isinstance(found, dict):
            raise _BadRecord(f"this is not a JSON object.{self._advice(record)}")
        return found

    def _marked(self, record: bytes, mark: Mark) -> bytes:
        if b'"lsh_' in record:
            check_unmarked(self.path, self._object(record))
        body = record[: record.rindex(b"}")].rstrip()
        added = json.dumps(mark._replace(lsh_match=name_as_json(mark.lsh_match))._asdict())
        comma = b"" if body.endswith(b"{") else b", "
        return body + comma + added[1:-1].encode() + record[len(body) :]

    def count_in(self, path: str, is_marked: bool) -> int:
        return sum(len(frame.spans) for frame in self._moved_to(path).frames())


class JsonLines(JsonRecords):
    """A file of JSON Lines."""

    def frames(self) -> Iterator[Frame]:
        return self.line_frames()

    def _advice(self, record: bytes) -> str:
        if b"}\r{" in record:
            return " Its lines end with a carriage return alone; JSON Lines needs line feeds."
        return (
            " Records are read from JSON Lines, with one whole object on each line, or from one "
            "array of objects. To take an array out of an object: jq .NAME"
        )


def _has(record: dict[str, Any], wanted: str) -> bool:
    found = (follow(member(record, name), path) for name, path in splits_of(wanted))
    return any(value not in (None, "", [], {}) for value in found)


def _values(objects: list[dict[str, Any]], column: Column) -> list[Any]:
    values = [member(record, column.name) for record in objects]
    return [follow(value, column.path) for value in values] if column.path else values
