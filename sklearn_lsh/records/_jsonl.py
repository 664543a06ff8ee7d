"""JSON Lines: one object on each line.

pyarrow parses a batch without the GIL. Python's own parser reads what pyarrow declines, says which
line is bad, and does all the work where pyarrow is not installed.
"""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from sklearn_lsh.records import _source
from sklearn_lsh.records._columns import (
    DEFAULT_COLUMN,
    choose_columns,
    fold,
    holds_text,
)
from sklearn_lsh.records._lines import LineFile, position_of
from sklearn_lsh.records._source import (
    BATCH_BYTES,
    Batch,
    InputError,
    ReadOptions,
    Records,
    too_long,
)

#: A column must occur among this many first records, or a tenth of them if none is named.
_SAMPLED_RECORDS, _SAMPLED_VALUES = 10_000, 100
_HAS_ARROW = find_spec("pyarrow") is not None
_DECODER = json.JSONDecoder(strict=False)
_MARK = "\ufeff".encode()


class _BadRecord(ValueError):
    """What is wrong with a line."""


class JsonLines(LineFile):
    """A file of JSON Lines."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        super().__init__(path, options)
        wanted = {
            fold(name) for name in (options.column or DEFAULT_COLUMN, options.id_column) if name
        }
        samples: dict[str, list[Any]] = defaultdict(list)
        is_named = options.column or options.id_column
        for count, record in enumerate(self._objects(), 1):
            for name, value in record.items():
                if len(samples[name]) < _SAMPLED_VALUES and value not in (None, ""):
                    samples[name].append(value[:100] if isinstance(value, str) else 0)
            wanted -= set(map(fold, record))
            if not wanted or count == _SAMPLED_RECORDS // (1 if is_named else 10):
                break
        if names := list(samples):
            texts = [at for at, name in enumerate(names) if holds_text(samples[name])]
            column, id_column = choose_columns(path, names, texts, options)
            self.column = names[column]
            self.id_column = None if id_column is None else names[id_column]

    def _objects(self) -> Iterator[dict[str, Any]]:
        offset = self.start
        with self.open(offset) as stream:
            while line := stream.readline(_source.MAX_RECORD_BYTES + 1):
                if len(line) > _source.MAX_RECORD_BYTES:
                    raise too_long(self.place(offset))
                if not _is_blank(line):
                    try:
                        yield self._object(line)
                    except _BadRecord as error:
                        raise InputError(f"{self.place(offset)}: {error}") from None
                offset += len(line)

    def scan(self) -> Iterator[Batch]:
        offset, limit = self.start, _source.MAX_RECORD_BYTES
        with self.open(offset) as stream:
            while True:
                content = bytearray(min(BATCH_BYTES, limit))
                del content[stream.readinto(content) :]  # type: ignore[attr-defined]
                if not content:
                    return
                last = content.rfind(b"\n") + 1
                while not content.endswith(b"\n") and (more := stream.readline(BATCH_BYTES)):
                    content += more
                    if len(content) - last > limit:
                        raise too_long(self.place(offset + last))
                size = len(content)
                yield Batch(partial(self._parse_all, content, offset), size, position_of(stream))
                offset += size

    def _parse_all(self, content: bytearray, offset: int) -> Records:
        spans = _line_spans(content)
        is_framed = _is_framed(content, spans)
        odd = np.flatnonzero(~is_framed)
        blank = odd[[_is_blank(content[start:stop]) for start, stop in spans[odd].tolist()] or []]
        spans = np.delete(spans, blank, axis=0)
        texts = self._arrow_texts(content, spans) if len(blank) == len(odd) else None
        if texts is None:
            texts = []
            for start, stop in spans.tolist():
                try:
                    texts.append(self._text(self._object(content[start:stop])))
                except _BadRecord as error:
                    raise InputError(f"{self.place(offset + start)}: {error}") from None
        with contextlib.suppress(BufferError):
            content.clear()  # The batch outlives its parsing, and a long record should not.
        return Records.of(texts, spans=spans + offset)

    def parse(self, records: list[bytes], with_ids: bool) -> Records:
        if not with_ids:
            content = b"".join(records)
            spans = _line_spans(content)
            if _is_framed(content, spans).all() and (found := self._arrow_texts(content, spans)):
                return Records.of(found)
        objects = [self._object(record) for record in records]
        ids = [_value(record, self.id_column) for record in objects] if self.id_column else None
        return Records.of([self._text(record) for record in objects], ids)

    def _arrow_texts(self, content: Any, spans: np.ndarray) -> Any:
        """Parse lines that start and end with braces, or give None. No object can span two."""
        if not (_HAS_ARROW and len(spans) and self.column and self.encoding in (None, "utf-8")):
            return None
        import pyarrow as pa
        import pyarrow.json

        try:
            texts = pyarrow.json.read_json(
                pa.BufferReader(pa.py_buffer(content)),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(content) + 1),
                pyarrow.json.ParseOptions(
                    explicit_schema=pa.schema([(self.column, pa.string())]),
                    unexpected_field_behavior="ignore",
                ),
            ).column(0)
            texts.validate(full=True)
            if len(texts) != len(spans):
                return None
            # A record with no such key may spell it in another way.
            missing = spans[np.asarray(texts.is_null())].tolist() if texts.null_count else []
            if any(self._text(self._object(content[start:stop])) for start, stop in missing):
                return None
        except (pa.ArrowException, ValueError):
            return None
        return texts

    def _object(self, line: bytes | bytearray) -> dict[str, Any]:
        try:
            # Files that are joined with `cat` have byte-order marks in the middle.
            record = _DECODER.decode(line.decode(self.encoding or "utf-8").removeprefix("\ufeff"))
        except UnicodeDecodeError as error:
            raise _BadRecord(
                f"byte {error.start + 1} is not valid {self.encoding or 'UTF-8'}. Name the file's "
                "encoding with --encoding."
            ) from None
        except json.JSONDecodeError as error:
            raise _BadRecord(
                f"not valid JSON at character {error.pos + 1} ({error.msg}). {_advice(line)}"
            ) from None
        except (ValueError, RecursionError) as error:
            raise _BadRecord(f"the JSON cannot be read ({error}).") from None
        if not isinstance(record, dict):
            raise _BadRecord(f"this is not a JSON object. {_advice(line)}")
        return record

    def _text(self, record: dict[str, Any]) -> str | None:
        value = _value(record, self.column)
        if isinstance(value, list | dict):
            kind = "a list" if isinstance(value, list) else "an object"
            raise _BadRecord(f"{self.column!r} holds {kind}, not text. Name another with --column.")
        if value is None or value != value:  # pandas writes a missing text as NaN.
            return None
        return value if isinstance(value, str) else json.dumps(value)


def _value(record: dict[str, Any], column: str | None) -> Any:
    if column is None or column in record:
        return record.get(column or "")
    return next((value for name, value in record.items() if fold(name) == fold(column)), None)


def _advice(line: bytes | bytearray) -> str:
    if line.lstrip().startswith(b"["):
        return "If the file is one JSON array, make JSON Lines of it, as with: jq -c '.[]'"
    if b"}\r{" in line:
        return "Its lines end with a carriage return alone; JSON Lines needs line feeds."
    return "JSON Lines has one whole object on each line."


def _is_blank(line: bytes | bytearray) -> bool:
    return not line or line.isspace() or (line.startswith(_MARK) and not line[3:].strip())


def _line_spans(content: Any) -> np.ndarray:
    """Give the first byte of each line, and the byte after its line end."""
    stops = np.flatnonzero(np.frombuffer(content, dtype=np.uint8)[:-1] == ord("\n")) + 1
    return np.column_stack([np.append(0, stops), np.append(stops, len(content))])


def _is_framed(content: Any, spans: np.ndarray) -> np.ndarray:
    """Mark the lines that start with a brace, and have one before their line end."""
    codes, last = np.frombuffer(content, dtype=np.uint8), spans[:, 1] - 1
    for line_end in b"\n\r":
        last = np.maximum(last - (codes[last] == line_end), 0)
    return (codes[spans[:, 0]] == ord("{")) & (codes[last] == ord("}"))
