"""Tables and columns of pandas, polars, Arrow and Hugging Face, read in one way.

None of these libraries is required. One that has not been imported cannot have made the input.
"""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import sklearn

from sklearn_lsh._utils.blocks import weighted_blocks
from sklearn_lsh._utils.rows import starts_of

#: How many cells are converted at a time.
_PIECE = 2**14
#: Arrow chunks of fewer bytes are joined, as each costs a few calls.
_SMALL_CHUNK = 2**17


def is_instance(value: Any, library: str, *classes: str) -> bool:
    """Tell whether a value is of one of a library's classes, without importing the library."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, c, ()) for c in classes))


def is_missing(value: Any) -> bool:
    """Tell None, NaN and the missing values of NumPy and pandas from everything else."""
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def as_python(value: Any) -> Any:
    """Give the value of an Arrow scalar, which is what a loop over an Arrow column yields."""
    is_scalar = hasattr(value, "as_py") and is_instance(value, "pyarrow", "Scalar")
    return value.as_py() if is_scalar else value


def unwrap(X: Any, name: str = "X") -> Any:
    """Give the Arrow table or chunked array behind ``X`` if there is one, and else ``X``.

    Frames of pandas and polars, and the columns of polars, stay as they are.
    """
    if type(X) in (list, tuple, np.ndarray):
        return X
    if is_instance(X, "polars", "LazyFrame"):
        raise ValueError(f"{name} is a LazyFrame; call its collect() first.")
    if is_instance(X, "datasets", "DatasetDict", "IterableDatasetDict"):
        raise ValueError(f"{name} holds the splits {list(X)}; pass a column of one of them.")
    if is_instance(X, "datasets", "Dataset", "Column"):
        return _from_hugging_face(X)
    if is_instance(X, "pandas", "Series", "Index") and not is_instance(X, "pandas", "MultiIndex"):
        return unwrap(X.array) if is_instance(X.array, "pandas.arrays", *_PANDAS_ARROW) else X
    if is_instance(X, "pandas.arrays", *_PANDAS_ARROW):
        X = sys.modules["pyarrow"].array(X)
    if is_instance(X, "pyarrow", "Array"):
        return sys.modules["pyarrow"].chunked_array([X])
    if is_instance(X, "pyarrow", "RecordBatch"):
        return sys.modules["pyarrow"].table(X)
    if hasattr(X, "__arrow_c_stream__") and not (is_table(X) or is_column(X)):
        with contextlib.suppress(ImportError):  # Such as a RecordBatchReader, or a DuckDB result.
            import pyarrow as pa

            return unnested(pa.chunked_array(X))
    return X


def unnested(X: Any) -> Any:
    """Give a column of structs as the table of its fields, and any other ``X`` as it is."""
    if is_instance(X, "polars", "Series") and X.dtype == sys.modules["polars"].Struct:
        return X.struct.unnest()
    if is_arrow(X) and is_instance(X.type, "pyarrow", "StructType"):
        return sys.modules["pyarrow"].table(X.flatten(), names=[field.name for field in X.type])
    return X


_PANDAS_ARROW = ("ArrowExtensionArray", "ArrowStringArray")


def _from_hugging_face(X: Any) -> Any:
    """Read through the data set, as its own table knows nothing of a filter or a shuffle."""
    is_whole = is_instance(X, "datasets", "Dataset")
    source = X if is_whole else X.source
    if not is_instance(source, "datasets", "Dataset"):  # A field of a nested column.
        return list(X)
    if source.format["type"] == "custom":  # The user's transform makes the values.
        return sys.modules["pyarrow"].table(X[:]) if is_whole else list(X)
    names = source.format["columns"] if is_whole else [X.column_name]
    table = source.with_format("arrow").select_columns(names)[:]
    return table if is_whole else table.column(0)


def is_table(X: Any) -> bool:
    """Tell whether ``X``, once unwrapped, is a frame or an Arrow table."""
    is_frame = is_instance(X, "pandas", "DataFrame") or is_instance(X, "polars", "DataFrame")
    return is_frame or is_instance(X, "pyarrow", "Table")


def is_column(X: Any) -> bool:
    """Tell whether ``X``, once unwrapped, is a column of one of the libraries."""
    if type(X) in (list, tuple, np.ndarray):
        return False
    is_series = is_instance(X, "pandas", "Series", "Index") or is_instance(X, "polars", "Series")
    return is_series or is_arrow(X)


def is_arrow(column: Any) -> bool:
    """Tell whether an unwrapped column is Arrow's."""
    return is_instance(column, "pyarrow", "ChunkedArray")


def names_of(table: Any) -> list[Any]:
    """List the names of a table's columns."""
    return table.column_names if is_instance(table, "pyarrow", "Table") else list(table.columns)


def columns_of(table: Any) -> list[Any]:
    """List a table's columns, each in its own type: as one array, some would be rounded."""
    if is_instance(table, "pandas", "DataFrame"):
        return [unwrap(column) for _, column in table.items()]
    return table.get_columns() if is_instance(table, "polars", "DataFrame") else table.columns


@dataclass
class _Header:
    """The shape and the column names of a table, by the dataframe interchange protocol."""

    shape: tuple[int, int]
    names: list[Any]

    def __len__(self) -> int:
        return self.shape[0]

    def __dataframe__(self) -> "_Header":
        return self

    def column_names(self) -> list[Any]:
        return self.names


def for_name_check(X: Any) -> Any:
    """Give what ``validate_data`` can read the names from.

    Before 1.9 it asks for a protocol that the libraries are dropping, and else checks no names.
    """
    is_old = sklearn.__version__.startswith(("1.6", "1.7", "1.8"))
    needs_header = is_old and is_table(X) and not is_instance(X, "pandas", "DataFrame")
    return _Header(X.shape, names_of(X)) if needs_header else X


def listed(names: list[Any]) -> str:
    """Name some columns in a message."""
    return ", ".join(map(repr, names[:8])) + ", ..." * (len(names) > 8)


def cells_of(column: Any) -> Iterator[Any]:
    """Go through a column as Python values."""
    if not is_column(column):
        return iter(column)
    rows = getattr(column, "iloc", column)
    pieces = (rows[at : at + _PIECE] for at in range(0, len(column), _PIECE))
    return chain.from_iterable(p.to_pylist() if is_arrow(p) else p.to_list() for p in pieces)


def as_arrow(column: Any) -> Any:
    """Give a column of Arrow or polars as a chunked array of its plain type, or else None."""
    if is_instance(column, "polars", "Series") and column.dtype != sys.modules["polars"].Object:
        with contextlib.suppress(ImportError, ValueError):  # Arrow has no 128-bit integers.
            column = unwrap(column.to_arrow())
    if not is_arrow(column):
        return None
    pa = sys.modules["pyarrow"]
    if isinstance(column.type, pa.BaseExtensionType):
        return pa.chunked_array([c.storage for c in column.chunks], column.type.storage_type)
    return column


def is_list_type(kind: Any) -> bool:
    """Tell whether an Arrow type is a list of any layout."""
    names = "ListType", "LargeListType", "FixedSizeListType", "ListViewType", "LargeListViewType"
    return is_instance(kind, "pyarrow", *names) and not is_instance(kind, "pyarrow", "MapType")


def list_lengths(column: Any) -> np.ndarray:
    """Give the length of each list in an Arrow column: 0 for a null."""
    import pyarrow.compute as pc

    try:
        return pc.list_value_length(column).fill_null(0).to_numpy().astype(np.int64)
    except NotImplementedError:  # Older releases of pyarrow can hold views, but not use them.
        return np.array([len(cell or ()) for cell in cells_of(column)], dtype=np.int64)


def list_members(column: Any) -> Any:
    """Give the members of all the lists in an Arrow column, as one array."""
    pa = sys.modules["pyarrow"]
    parts = [chunk.flatten() for chunk in column.chunks]
    return (
        parts[0]
        if len(parts) == 1
        else pa.chunked_array(parts, column.type.value_type).combine_chunks()
    )


class Utf8(NamedTuple):
    """Strings in Arrow's layout: string ``i`` is ``data[starts[i]:starts[i + 1]]``."""

    data: np.ndarray
    starts: np.ndarray


def is_string_type(kind: Any) -> bool:
    """Tell whether an Arrow type holds strings, in any layout."""
    if is_instance(kind, "pyarrow", "DictionaryType"):
        kind = kind.value_type
    return str(kind) in ("string", "large_string", "string_view")


def utf8_blocks(column: Any, budget: float, per_row: float) -> Iterator[Utf8] | None:
    """Cut a column of Arrow-backed strings into blocks; give None for any other.

    No Python string is made. A null is an empty string.
    """
    if is_instance(column, "polars", "Series"):
        polars = sys.modules["polars"]
        if column.dtype in (polars.String, polars.Categorical, polars.Enum):
            return _polars_blocks(column.cast(polars.String), budget, per_row)
    elif is_arrow(column) and is_string_type(column.type):
        return _arrow_blocks(column, budget, per_row)
    return None


def _polars_blocks(column: Any, budget: float, per_row: float) -> Iterator[Utf8]:
    """polars scatters its strings, and gathers them itself, so that pyarrow is not needed."""
    starts = starts_of(column.str.len_bytes().fill_null(0).to_numpy().astype(np.int64))
    for block in weighted_blocks(starts, budget, per_row):
        data = column[block].str.join("").cast(sys.modules["polars"].Binary).item()
        own = starts[block.start : block.stop + 1]
        yield Utf8(np.frombuffer(data, np.uint8), own - own[0])


def _arrow_blocks(column: Any, budget: float, per_row: float) -> Iterator[Utf8]:
    for data, starts in map(utf8_of, _sizeable_chunks(column)):
        for block in weighted_blocks(starts, budget, per_row):
            own = starts[block.start : block.stop + 1]
            yield Utf8(data[own[0] : own[-1]], own - own[0])


def _sizeable_chunks(column: Any) -> Iterator[list[Any]]:
    """Group small chunks, and cut up large ones, which may have to be copied."""
    small, weight, has_views = [], 0, "view" in str(column.type)
    for chunk in column.chunks:
        is_small = len(chunk) < _PIECE and not has_views  # Not every pyarrow can size views.
        size = chunk.nbytes if is_small else _SMALL_CHUNK
        if size < _SMALL_CHUNK:
            small.append(chunk)
            weight += size
        if small and max(size, weight / 8) >= _SMALL_CHUNK:
            yield small
            small, weight = [], 0
        if size >= _SMALL_CHUNK:
            yield from ([chunk.slice(at, _PIECE)] for at in range(0, len(chunk), _PIECE))
    if small:
        yield small


def plain_strings(array: Any) -> Any:
    """Give an Arrow array of strings in any layout as ``large_string``."""
    pa = sys.modules["pyarrow"]
    if pa.types.is_dictionary(array.type):
        return plain_strings(array.dictionary).take(array.indices)
    try:
        return array.cast(pa.large_string())
    except NotImplementedError:  # Older releases of pyarrow can hold views, but not use them.
        return pa.array(array.to_pylist(), pa.large_string())


def utf8_of(chunks: list[Any]) -> Utf8:
    """Give the buffers of Arrow arrays of strings, joined. Those of one plain array are shared."""
    arrays = list(map(plain_strings, chunks))
    array = arrays[0] if len(arrays) == 1 else sys.modules["pyarrow"].concat_arrays(arrays)
    if not len(array):
        return Utf8(np.empty(0, np.uint8), np.zeros(1, np.int64))
    if array.null_count:  # The format lets a null cover any bytes.
        array = array.fill_null("")
    _, offsets, content = array.buffers()
    starts = np.frombuffer(offsets, np.int64, len(array) + 1, 8 * array.offset)
    data = np.frombuffer(content or b"", np.uint8)
    if starts[0] < 0 or starts[-1] > len(data) or (starts[1:] < starts[:-1]).any():
        raise ValueError("The Arrow column is corrupt: its offsets do not fit its strings.")
    return Utf8(data[starts[0] : starts[-1]], starts - starts[0])
