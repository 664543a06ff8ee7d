"""Files of typed columns, which pyarrow reads and writes a batch at a time."""

import contextlib
import io
import shutil
import tempfile
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from sklearn_lsh._utils.files import open_file
from sklearn_lsh.records import _arrow_arrays as arrays
from sklearn_lsh.records import _source
from sklearn_lsh.records._arrow_metadata import RangeIndex, with_columns
from sklearn_lsh.records._columns import DEFAULT_COLUMN, Column, Sample, select
from sklearn_lsh.records._marks import Mark, Marks, name_as_text
from sklearn_lsh.records._nested import fields_of, follow, shortened
from sklearn_lsh.records._options import InputError, ReadOptions
from sklearn_lsh.records._source import Batch, RecordFile, Records, Write, batch_slices, too_long

#: Columns are judged by so many values, from so many first rows.
_SAMPLED_VALUES, _SAMPLED_ROWS = 100, 10_000
_STRINGS = ("string", "large_string", "extension<arrow.json>")


class Part(NamedTuple):
    """Consecutive rows of a file."""

    batch: Any
    first: int
    #: The stored bytes up to its end.
    position: int
    #: Whether it ends one of the groups in which the file stores its rows.
    is_last: bool = True


class ArrowFile(RecordFile):
    """A subclass reads its ``schema`` and calls :meth:`select_columns`."""

    #: The format, for messages.
    title: str
    schema: Any

    @abstractmethod
    def stored_parts(self, names: list[str] | None, rows: np.ndarray | None) -> Iterator[Part]:
        """Read some columns or all. The parts that have none of ``rows`` may be skipped."""

    @abstractmethod
    def writer(
        self, sink: Any, extend: Callable[[Any], Any]
    ) -> contextlib.AbstractContextManager[Callable[[Part], None]]:
        """Give a function that writes a part. ``extend`` adds any new columns to a schema."""

    @contextlib.contextmanager
    def opened(self, path: str | None = None) -> Iterator[IO[bytes]]:
        """Open a file so that it can seek, as these formats are read from their end."""
        stream, compression = open_file(path or self.path)
        if path is None:
            self.compression = compression
        with stream, tempfile.TemporaryFile() if compression else stream as plain:
            if compression:
                shutil.copyfileobj(stream, plain)
                plain.seek(0)
            yield plain

    @contextlib.contextmanager
    def naming_damage(self, verb: str = "read") -> Iterator[None]:
        """Say which file pyarrow fails on."""
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            if isinstance(error, MemoryError) or getattr(error, "errno", None):
                raise
            raise InputError(f"{self.path} cannot be {verb} as {self.title}: {error}") from error

    def select_columns(self, count_rows: Callable[[], int], options: ReadOptions) -> None:
        """Find the text, the ids and pandas' index."""
        metadata = self.schema.metadata or {}
        self._index = RangeIndex.of(metadata, count_rows()) if b"pandas" in metadata else None
        self._added = []
        if self._index and self._index.name is not None:
            self._added = [pa.field(self._index.field_name(self.schema.names), pa.int64())]
        fields = [*self.schema, *self._added]
        names = [field.name for field in fields]
        wanted = [*(options.columns or [DEFAULT_COLUMN]), *filter(None, [options.id_column])]
        values: dict[str, list[Any]] = {name: [] for name in names}
        for part in self._parts(wanted if set(wanted) <= set(names) else None):
            for name, column in zip(part.batch.schema.names, part.batch.columns, strict=True):
                values[name] += _sample_of(column, _SAMPLED_VALUES - len(values[name]))
            n_read, has_all = (
                part.first + len(part.batch),
                all(map(values.get, part.batch.schema.names)),
            )
            if n_read > _SAMPLED_ROWS or (has_all and n_read >= _SAMPLED_VALUES):
                break
        kinds = [f.type.value_type if pa.types.is_dictionary(f.type) else f.type for f in fields]
        plain = [at for at, kind in enumerate(kinds) if str(kind).startswith(_STRINGS)]
        self.selection = select(
            Sample(self.path, names, [values[n] for n in names], plain), options
        )
        is_nested = any(kinds[column.position].num_fields for column in self.selection.texts)
        if is_nested and not any(values[column.name] for column in self.selection.texts):
            self.selection = self.selection._replace(is_nested=True)

    def _parts(self, names: list[str] | None, rows: np.ndarray | None = None) -> Iterator[Part]:
        """Read columns, of which one may be pandas' index."""
        added = [field for field in self._added if names is None or field.name in names]
        own = names and [name for name in self.schema.names if name in names]
        for part in self.stored_parts(own or None, rows):
            for field in added:
                assert self._index is not None
                numbers = np.arange(part.first, part.first + len(part.batch), dtype=np.int64)
                ids = pa.array(self._index.start + self._index.step * numbers)
                part = part._replace(batch=part.batch.append_column(field, ids))
            yield part

    def scan(self) -> Iterator[Batch]:
        return self.fetch(None, with_ids=False)

    def fetch(self, rows: np.ndarray | None, with_ids: bool) -> Iterator[Batch]:
        id_column = self.selection.id if with_ids else None
        names = [column.name for column in [*self.selection.texts, id_column] if column]
        for batch, first, position, _ in self._parts(names, rows):
            numbers = np.arange(first, first + len(batch))
            if rows is not None:
                numbers = rows[slice(*rows.searchsorted([first, first + len(batch)]))]
            sizes = sum(map(arrays.sizes_of, batch.columns), np.zeros(len(batch), dtype=np.int64))
            for part in batch_slices(sizes := sizes[numbers - first]):
                own = numbers[part]
                if sizes[part.start] > _source.MAX_RECORD_BYTES:
                    raise too_long(f"{self.path}, row {own[0] + 1}")
                parse = partial(self._parse, batch[own[0] - first : own[-1] - first + 1], own)
                yield Batch(partial(parse, id_column), int(sizes[part].sum()), position)

    def _parse(self, batch: Any, rows: np.ndarray, id_column: Column | None) -> Records:
        if len(rows) < len(batch):
            batch = arrays.filtered(batch, np.isin(np.arange(rows[0], rows[-1] + 1), rows))
        fields: dict[str, Any] = {}
        for number, column in enumerate(self.selection.texts):
            array = arrays.plain(batch.column(column.name))
            try:
                fields |= _fields(array, column, str(number))
            except (pa.ArrowException, ValueError, OverflowError) as error:
                if isinstance(error, MemoryError):
                    raise
                at = next((at for at in range(len(array)) if not _is_text(array, at, column)), 0)
                raise InputError(
                    f"{self.path}, row {rows[at] + 1}: {str(column)!r} is not UTF-8 text."
                ) from error
        ids = id_column and _values(batch.column(id_column.name), id_column)
        return Records(len(batch), fields, ids)

    def check_output(self, is_marked: bool) -> None:
        super().check_output(is_marked)
        if self._added and not is_marked:
            self.options.warn(
                f"{self.path} has pandas' index {self._added[0].name!r} as a range. It is written "
                "as a column, which pandas reads as the index again."
            )
        elif self._index and not is_marked:
            self.options.warn(
                f"{self.path} has pandas' index as a range with no name, so the kept rows will be "
                "numbered from 0. To keep the ids, name the index or write it with index=True."
            )

    def copy(self, keep: np.ndarray, write: Write) -> Iterator[int]:
        def with_only(marks: np.ndarray) -> Iterator[Part]:
            for part in self._parts(None):
                own = marks[part.first : part.first + len(part.batch)]
                yield part._replace(batch=arrays.filtered(part.batch, own))

        gone = {}
        if "dictionary<" in self.schema.to_string(False, False, False) and not keep.all():
            batches = ((part.batch for part in with_only(marks)) for marks in (~keep, keep))
            gone = arrays.vanishing_categories(*batches)
        extend = partial(_extended, fields=self._added, index=self._index if self._added else None)
        with self.naming_damage("written"), self.writer(_Sink(write), extend) as put:
            for part in with_only(keep):
                put(part._replace(batch=arrays.without_categories(part.batch, gone)))
                yield part.position

    def mark(self, marks: Marks, write: Write) -> Iterator[int]:
        fields = mark_fields(marks.has_integer_names)
        extend = partial(_extended, fields=fields, index=None)
        with self.naming_damage("written"), self.writer(_Sink(write), extend) as put:
            for part in self.stored_parts(None, None):
                batch = arrays.filtered(part.batch, np.ones(len(part.batch), dtype=bool))
                own = marks.between(part.first, part.first + len(batch))
                for field, values in zip(fields, zip(*own, strict=True), strict=True):
                    if field.type == pa.string():
                        values = tuple(None if name is None else _utf8(name) for name in values)
                    batch = batch.append_column(field, pa.array(values, field.type))
                put(part._replace(batch=batch))
                yield part.position


def mark_fields(has_integer_names: bool) -> list[Any]:
    """Give the columns that marks add."""
    kinds = pa.int64(), pa.bool_(), pa.int64() if has_integer_names else pa.string(), pa.float64()
    return list(map(pa.field, Mark._fields, kinds))


def _utf8(name: Any) -> bytes:
    return name_as_text(name).encode(errors="backslashreplace")


def _extended(schema: Any, fields: Sequence[Any], index: RangeIndex | None) -> Any:
    if not fields:
        return schema
    return pa.schema([*schema, *fields], with_columns(schema.metadata, fields, index) or None)


def _sample_of(array: Any, count: int) -> list[Any]:
    """A value that Python cannot hold, such as a date after 9999, is no text either."""
    try:
        rows = np.flatnonzero(np.asarray(array.is_valid()))[:count].tolist()
        return [shortened(value) for row in rows if (value := array[row].as_py()) not in ("", [])]
    except (pa.ArrowException, ValueError, OverflowError, KeyError):
        return []


def _values(array: Any, column: Column) -> list[Any]:
    try:
        return [follow(value, column.path) for value in array.to_pylist()]
    except OverflowError:
        return array.cast(pa.string()).to_pylist()


def _fields(array: Any, column: Column, name: str) -> dict[str, Any]:
    if array.type.num_fields:
        return fields_of(_values(array, column), name)
    texts = array.cast(pa.large_string())
    texts.validate(full=True)
    return {name: texts}


def _is_text(array: Any, at: int, column: Column) -> bool:
    try:
        _fields(array[at : at + 1], column, "")
    except (pa.ArrowException, ValueError, OverflowError):
        return False
    return True


class _Sink(io.RawIOBase):
    """Makes a file of a function."""

    def __init__(self, write: Write) -> None:
        self._write, self._size = write, 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, content: Any) -> int:
        self._write(bytes(content))
        self._size += len(content)
        return len(content)
