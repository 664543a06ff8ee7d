"""Parquet, read and written a few pages at a time."""

import base64
import contextlib
import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sklearn_lsh.records import _arrow_arrays as arrays
from sklearn_lsh.records._arrow_file import ArrowFile, Part
from sklearn_lsh.records._options import InputError, ReadOptions
from sklearn_lsh.records._parquet_types import losses, writer_settings
from sklearn_lsh.records._source import BATCH_BYTES

#: The bytes in a row group of the output, which is held in memory until it is written.
_GROUP_BYTES = 2**25
#: The most rows in a batch, and those that are read to see how long rows are.
_MOST_ROWS, _PROBED_ROWS = 4096, 4
#: A dictionary with fewer bytes is repeated whole in each row group.
_SMALL_DICTIONARY = 2**16
_ARROW_SCHEMA = b"ARROW:schema"


class Parquet(ArrowFile):
    """The output has the input's codec, types, metadata and row groups."""

    title = "Parquet"

    def __init__(self, path: str, options: ReadOptions) -> None:
        super().__init__(path, options)
        #: The unit of Spark's and Impala's 96-bit times, which Arrow holds in 64.
        self._unit = "ns"
        with self._open() as file:
            self.schema = file.schema_arrow
        self.select_columns(lambda: self.count_in(path, False), options)

    @contextlib.contextmanager
    def _open(self, path: str | None = None, unit: str | None = None) -> Iterator[Any]:
        with self.opened(path) as source, self.naming_damage():
            yield self._reader(source, unit)

    def _reader(self, source: Any, unit: str | None = None, **settings: Any) -> Any:
        settings |= {"coerce_int96_timestamp_unit": unit or self._unit, "pre_buffer": False}
        return pq.ParquetFile(source, buffer_size=2**20, **settings)

    def count_in(self, path: str, is_marked: bool) -> int:
        with self._open(path) as file:
            return _count_rows(file)

    def stored_parts(self, names: list[str] | None, rows: np.ndarray | None) -> Iterator[Part]:
        with self.opened() as source, self.naming_damage():
            file = self._reader(source)
            stop, n_rows = 0, _count_rows(file)
            for number in range(file.num_row_groups):
                first, stop = stop, stop + file.metadata.row_group(number).num_rows
                if first == stop or (
                    rows is not None and not np.ptp(rows.searchsorted([first, stop]))
                ):
                    continue
                size = self._batch_size(source, file.metadata, number, names)
                for batch in file.iter_batches(size, [number], names, use_threads=False):
                    end = first + len(batch)
                    yield Part(batch, first, self.size * end // n_rows, end == stop)
                    first = end

    def _batch_size(self, source: Any, metadata: Any, number: int, names: list[str] | None) -> int:
        """A file's own sizes understate text that a dictionary encodes, so that is looked at."""
        group = metadata.row_group(number)
        chunks = map(group.column, range(group.num_columns))
        coded = [c.path_in_schema for c in chunks if any("DICT" in name for name in c.encodings)]
        file = self._reader(source, metadata=metadata, read_dictionary=coded)
        few = next(file.iter_batches(_PROBED_ROWS, [number], names, use_threads=False))
        usual, longest = arrays.size_of(few), 1
        for leaf in arrays.leaves_of(few, pa.types.is_dictionary).values():
            usual -= arrays.size_of(leaf.dictionary)
            longest += arrays.sizes_of(leaf.dictionary).max(initial=0) * len(leaf) // len(few)
        usual = max(usual // len(few), group.total_byte_size // group.num_rows, 1)
        return int(min(BATCH_BYTES // usual, _GROUP_BYTES // longest, _MOST_ROWS - 1)) + 1

    @contextlib.contextmanager
    def writer(self, sink: Any, extend: Callable[[Any], Any]) -> Iterator[Callable[[Part], None]]:
        with self._open() as file:
            schema, settings = extend(file.schema_arrow), writer_settings(file)
            footer = _extended_footer(file.metadata.metadata, extend)
        group: list[Any] = []
        size = 0

        def put(part: Part) -> None:
            nonlocal size
            group.append(part.batch)
            if (size := size + arrays.size_of(part.batch)) >= _GROUP_BYTES or part.is_last:
                table, size = pa.Table.from_batches(group, schema), 0
                group.clear()
                if len(table):
                    writer.write_table(_with_one_dictionary(table), len(table))

        with pq.ParquetWriter(sink, schema, store_schema=False, **settings) as writer:
            yield put
            if footer:
                writer.add_key_value_metadata(footer)

    def check_output(self, is_marked: bool) -> None:
        """Write the first rows as a trial, and compare what is read back."""
        super().check_output(is_marked)
        self._fit_unit_to_times()
        trial = io.BytesIO()
        with self.naming_damage("written"), self.writer(trial, lambda schema: schema) as put:
            for part in self.stored_parts(None, None):
                put(part._replace(batch=part.batch[:100], is_last=True))
                break
        with self._open() as file:
            for loss in losses(file, self._reader(trial)):
                self.options.warn(
                    f"The output cannot hold all of {self.path}: {loss}. The values stay. To keep "
                    "everything, remove the rows that --report lists with the file's own program."
                )

    def _fit_unit_to_times(self) -> None:
        """Nanoseconds reach only from 1677 to 2262, and 9999 often stands for "never"."""
        with self._open() as file:
            leaves = [
                at for at, column in enumerate(file.schema) if column.physical_type == "INT96"
            ]

        def times(unit: str) -> Iterator[np.ndarray]:
            with self._open(unit=unit) as file:
                groups = range(file.num_row_groups)
                for batch in file.reader.iter_batches(2**16, groups, leaves, use_threads=False):
                    for leaf in arrays.leaves_of(batch, pa.types.is_timestamp).values():
                        yield np.asarray(leaf.drop_null().cast(pa.int64()))

        if not leaves or all(abs(own).max(initial=0) < 2**63 // 10**6 for own in times("ms")):
            return
        self._unit = "us"
        for coarse, own, fine in zip(times("ms"), times("us"), times("ns"), strict=True):
            if (own // 1000 != coarse).any() or (own * 1000 != fine).any() or not _survive(own):
                raise InputError(
                    f"{self.path} has INT96 times that pyarrow cannot write again. Store them as "
                    "TIMESTAMP_MICROS, or give --report without --output."
                )


def _count_rows(file: Any) -> int:
    """Some writers leave the total at 0."""
    return sum(file.metadata.row_group(at).num_rows for at in range(file.num_row_groups))


def _survive(times: np.ndarray) -> bool:
    table, trial = pa.table({"time": times.astype("datetime64[us]")}), io.BytesIO()
    pq.write_table(table, trial, use_deprecated_int96_timestamps=True)
    return pq.ParquetFile(trial, coerce_int96_timestamp_unit="us").read().equals(table)


def _with_one_dictionary(table: Any) -> Any:
    """Each batch comes with the whole dictionary of its row group."""
    if "dictionary<" not in table.schema.to_string(False, False, False):
        return table
    batches = table.unify_dictionaries().combine_chunks().to_batches()
    return pa.Table.from_batches(
        [arrays.with_used_categories(b, _SMALL_DICTIONARY) for b in batches]
    )


def _extended_footer(footer: dict[bytes, bytes] | None, extend: Callable[[Any], Any]) -> Any:
    """Give a file's metadata as it is, but for any new columns."""
    schema = pa.schema([], footer)
    if (extended := extend(schema)) is schema:
        return footer
    footer = dict(extended.metadata or {})
    if _ARROW_SCHEMA in footer:
        stored = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(footer[_ARROW_SCHEMA])))
        footer[_ARROW_SCHEMA] = base64.b64encode(extend(stored).serialize())
    return footer
