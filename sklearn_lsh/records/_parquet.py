"""Parquet, read and written by pyarrow a few pages at a time."""

import contextlib
import io
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from sklearn_lsh._utils.files import open_file
from sklearn_lsh.records import _source
from sklearn_lsh.records._columns import choose_columns
from sklearn_lsh.records._source import (
    BATCH_BYTES,
    Batch,
    InputError,
    ReadOptions,
    RecordFile,
    Records,
    too_long,
)

try:
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq
except ImportError as error:
    raise InputError("Reading Parquet needs pyarrow: pip install pyarrow") from error

#: The bytes in a row group of the output, which is held in memory until it is written.
_GROUP_BYTES = 2**25
#: The most rows in a batch, and those that are read to see how long rows are.
_MOST_ROWS, _PROBED_ROWS = 4096, 4
#: Where the name of a codec in a file is not the one that the writer takes.
_CODECS = {"UNCOMPRESSED": "none", "LZ4_RAW": "lz4"}


class Parquet(RecordFile):
    """A Parquet file."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        super().__init__(path, options)
        with self._open() as file:
            schema = file.schema_arrow
        kinds = [getattr(k, "value_type") if pa.types.is_dictionary(k) else k for k in schema.types]  # noqa: B009
        textual = [
            at for at, kind in enumerate(kinds) if str(kind).startswith(("string", "large_string"))
        ]
        column, id_column = choose_columns(path, schema.names, textual, options)
        self.column = schema.names[column]
        self.id_column = None if id_column is None else schema.names[id_column]
        if pa.types.is_nested(kinds[column]):
            raise InputError(
                f"{path}: the column {self.column!r} holds {kinds[column]}, not text. Name "
                "another with --column."
            )

    @contextlib.contextmanager
    def _open(self) -> Iterator[Any]:
        stream, self.compression = open_file(self.path)
        with stream, contextlib.ExitStack() as stack:
            source = stream
            if self.compression:  # Parquet is read from its end.
                source = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(stream, source)
            with self._naming_damage():
                file = pq.ParquetFile(source, buffer_size=2**20, pre_buffer=False)
            yield file

    @contextlib.contextmanager
    def _naming_damage(self) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            if isinstance(error, MemoryError):
                raise
            raise InputError(f"{self.path} cannot be read as Parquet: {error}") from error

    def _batches(
        self, file: Any, columns: list[Any] | None, rows: np.ndarray | None = None
    ) -> Iterator[tuple[Any, int, int]]:
        """Give batches with their first row and position, from the groups that have ``rows``."""
        stop, n_rows = 0, file.metadata.num_rows
        for number in range(file.num_row_groups):
            group = file.metadata.row_group(number)
            first, stop = stop, stop + group.num_rows
            if first == stop or (rows is not None and not np.ptp(rows.searchsorted([first, stop]))):
                continue
            with self._naming_damage():
                # A file's own sizes understate text that a dictionary encodes.
                few = next(file.iter_batches(_PROBED_ROWS, [number], columns, use_threads=False))
                row_bytes = max(few.nbytes // len(few), group.total_byte_size // group.num_rows, 1)
                size = min(BATCH_BYTES // row_bytes + 1, _MOST_ROWS)
                del few
                for batch in file.iter_batches(size, [number], columns, use_threads=False):
                    yield batch, first, self.size * (first + len(batch)) // n_rows
                    first += len(batch)

    def scan(self) -> Iterator[Batch]:
        with self._open() as file:
            for batch, first, position in self._batches(file, [self.column]):
                yield Batch(partial(self._parse, batch, first), batch.nbytes, position)

    def fetch(self, rows: np.ndarray, with_ids: bool) -> Iterator[Batch]:
        has_ids = with_ids and self.id_column is not None
        columns = list({self.column, self.id_column if has_ids else self.column})
        with self._open() as file:
            for batch, first, position in self._batches(file, columns, rows):
                own = rows[slice(*rows.searchsorted([first, first + len(batch)]))] - first
                if len(own):
                    parse = partial(self._parse, batch, first, own, has_ids)
                    yield Batch(parse, batch.nbytes, position)

    def _parse(self, batch: Any, first: int, rows: Any = None, has_ids: bool = False) -> Records:
        column = batch.column(self.column)
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        try:
            texts = column.cast(pa.large_string())
            texts.validate(full=True)
        except pa.ArrowException as error:
            row = (
                first
                + 1
                + next(at for at in range(len(column)) if not _is_text(column[at : at + 1]))
            )
            raise InputError(
                f"{self.path}, row {row}: {self.column!r} is not UTF-8 text."
            ) from error
        if texts.nbytes > _source.MAX_RECORD_BYTES:
            sizes = np.asarray(pc.binary_length(texts).fill_null(0))
            if sizes.max() > _source.MAX_RECORD_BYTES:
                raise too_long(f"{self.path}, row {first + sizes.argmax() + 1}")
        if rows is None:
            return Records.of(texts)
        ids = [batch.column(self.id_column)[row].as_py() for row in rows] if has_ids else None
        return Records.of(texts.take(rows), ids)

    def copy(self, keep: np.ndarray, write: Callable[[Any], Any]) -> Iterator[int]:
        with self._open() as file:
            schema, group, size = file.schema_arrow, [], 0
            with pq.ParquetWriter(_Sink(write), schema, **_settings_of(file)) as writer:
                for batch, first, position in self._batches(file, None):
                    group += _filter(batch, keep[first : first + len(batch)])
                    if (size := size + batch.nbytes) >= _GROUP_BYTES and group:
                        writer.write_table(pa.Table.from_batches(group, schema))
                        group, size = [], 0
                    yield position
                if group:
                    writer.write_table(pa.Table.from_batches(group, schema))


class _Sink(io.RawIOBase):
    """Makes a file of a function."""

    def __init__(self, write: Callable[[Any], Any]) -> None:
        self._write = write

    def writable(self) -> bool:
        return True

    def write(self, content: Any) -> int:
        self._write(bytes(content))
        return len(content)


def _is_text(values: Any) -> bool:
    try:
        values.cast(pa.large_string()).validate(full=True)
    except pa.ArrowException:
        return False
    return True


def _filter(batch: Any, keep: np.ndarray) -> list[Any]:
    try:
        return [batch.filter(keep)] if keep.any() else []
    except pa.ArrowNotImplementedError:  # Some types, such as string views, can only be sliced.
        runs = np.flatnonzero(np.diff(keep, prepend=False, append=False)).reshape(-1, 2)
        return [batch[start:stop] for start, stop in runs.tolist()]


def _settings_of(file: Any) -> dict[str, Any]:
    """Give the writer's settings that keep a file's codec and its physical types."""
    columns = [file.schema.column(at) for at in range(len(file.schema))]
    codec = file.metadata.row_group(0).column(0).compression if file.num_row_groups else "SNAPPY"
    settings = {
        "compression": _CODECS.get(codec, codec),
        "use_deprecated_int96_timestamps": any(c.physical_type == "INT96" for c in columns),
        "use_compliant_nested_type": not any(".list.item" in c.path for c in columns),
    }
    if any(c.logical_type.type == "DECIMAL" and c.physical_type.startswith("INT") for c in columns):
        settings["store_decimal_as_integer"] = True
    return settings
