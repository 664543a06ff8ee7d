"""Removing rows from Arrow's arrays so that nothing of them stays in a buffer or a dictionary."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def _is_leaf(kind: Any) -> bool:
    return not kind.num_fields or pa.types.is_union(kind) or pa.types.is_run_end_encoded(kind)


def map_leaves(batch: Any, change: Callable[[int, Any], Any]) -> Any:
    """Replace the arrays that have no children, which are numbered. ``batch`` is no slice."""
    numbers = count()

    def mapped(array: Any) -> Any:
        kind = array.type
        if isinstance(kind, pa.BaseExtensionType):
            return pa.ExtensionArray.from_storage(kind, mapped(array.storage))
        if _is_leaf(kind):
            return change(next(numbers), array)
        is_struct = pa.types.is_struct(kind)
        old = [array.field(at) for at in range(kind.num_fields)] if is_struct else [array.values]
        new = list(map(mapped, old))
        if all(one is other for one, other in zip(old, new, strict=True)):
            return array
        buffers = array.buffers()[: kind.num_buffers]
        return pa.Array.from_buffers(kind, len(array), buffers, children=new)

    return pa.RecordBatch.from_arrays(list(map(mapped, batch.columns)), schema=batch.schema)


def leaves_of(batch: Any, is_wanted: Callable[[Any], bool]) -> dict[int, Any]:
    """Give the leaves of some types, by their numbers."""
    leaves: dict[int, Any] = {}
    map_leaves(batch, leaves.setdefault)
    return {number: leaf for number, leaf in leaves.items() if is_wanted(leaf.type)}


def filtered(batch: Any, keep: np.ndarray) -> Any:
    """Copy some rows into buffers of their own."""
    try:
        batch = batch.take(np.flatnonzero(keep))
    except pa.ArrowNotImplementedError:  # Some types can only be sliced.
        runs = np.flatnonzero(np.diff(keep, prepend=False, append=False)).reshape(-1, 2).tolist()
        columns = [
            pa.concat_arrays([column[:0], *(column[start:stop] for start, stop in runs)])
            for column in batch.columns
        ]
        batch = pa.RecordBatch.from_arrays(columns, schema=batch.schema)

    def without_unused_bytes(number: int, leaf: Any) -> Any:
        is_view = pa.types.is_string_view(leaf.type) or pa.types.is_binary_view(leaf.type)
        return plain(leaf).cast(leaf.type) if is_view else leaf

    return map_leaves(batch, without_unused_bytes)


def plain(array: Any) -> Any:
    """Give the values of an array with no dictionary, view or extension type."""
    if isinstance(array.type, pa.BaseExtensionType):
        return plain(array.storage)
    if pa.types.is_dictionary(array.type):
        return plain(array.dictionary).take(array.indices)
    return array.cast(_VIEWS[array.type]) if array.type in list(_VIEWS) else array


def size_of(values: Any) -> int:
    """Give the bytes of an array or a batch. Older Arrow cannot count those of views."""
    try:
        return values.nbytes
    except pa.ArrowTypeError:
        return values.get_total_buffer_size()


def sizes_of(array: Any) -> np.ndarray:
    """Give the bytes that each value takes when it is plain; for nested ones, their mean."""
    if pa.types.is_dictionary(array.type):
        return np.append(sizes_of(array.dictionary), 0)[np.asarray(array.indices.fill_null(0))]
    if array.type in list(_VIEWS):
        return np.frombuffer(array.buffers()[1], np.int32)[4 * array.offset :: 4][: len(array)]
    try:
        return np.asarray(pc.binary_length(array).fill_null(0), dtype=np.int64)
    except pa.ArrowNotImplementedError:
        return np.full(len(array), size_of(array) // max(len(array), 1))


def _leaf_fields(fields: Iterable[Any]) -> Iterator[Any]:
    """Give the field of each leaf, in the order of :func:`map_leaves`."""
    for field in fields:
        kind = getattr(field.type, "storage_type", field.type)
        yield from (
            [field] if _is_leaf(kind) else _leaf_fields(map(kind.field, range(kind.num_fields)))
        )


def _categories(batch: Any) -> dict[int, Any]:
    """Give the leaves with a dictionary, but for those whose levels are part of the type: ordered
    ones, and polars' enums, which some of its versions mark only in a field's metadata."""
    fields = list(_leaf_fields(batch.schema))
    return {
        number: leaf
        for number, leaf in leaves_of(batch, pa.types.is_dictionary).items()
        if not leaf.type.ordered and "ENUM" not in str(fields[number].metadata)
    }


def _used(leaf: Any) -> Any:
    return plain(leaf.dictionary).take(pc.unique(leaf.indices).drop_null())


def vanishing_categories(removed: Iterable[Any], kept: Iterable[Any]) -> dict[int, Any]:
    """Give, for each leaf with a dictionary, the values that only the removed rows have."""
    parts = defaultdict(list)
    for batch in removed:
        for number, leaf in _categories(batch).items():
            parts[number].append(_used(leaf))
    gone = {number: pc.unique(pa.chunked_array(own)) for number, own in parts.items()}
    for batch in kept if gone else ():
        for number, leaf in _categories(batch).items():
            gone[number] = gone[number].filter(pc.invert(pc.is_in(gone[number], _used(leaf))))
    return gone


def without_categories(batch: Any, gone: dict[int, Any]) -> Any:
    """Drop some values, which no row has, from the dictionaries."""

    def change(number: int, leaf: Any) -> Any:
        if not len(gone.get(number, ())):
            return leaf
        return _with_values(leaf, ~np.asarray(pc.is_in(plain(leaf.dictionary), gone[number])))

    return map_leaves(batch, change)


def with_used_categories(batch: Any, least_bytes: int) -> Any:
    """Drop the values that no row has from the large dictionaries."""
    categories = _categories(batch)

    def change(number: int, leaf: Any) -> Any:
        if number not in categories or size_of(leaf.dictionary) < least_bytes:
            return leaf
        stays = np.zeros(len(leaf.dictionary), dtype=bool)
        stays[np.asarray(leaf.indices.drop_null())] = True
        return _with_values(leaf, stays)

    return map_leaves(batch, change)


def _with_values(leaf: Any, stays: np.ndarray) -> Any:
    numbers = pa.array(np.maximum(np.cumsum(stays) - 1, 0), leaf.type.index_type)
    values = plain(leaf.dictionary).filter(stays).cast(leaf.type.value_type)
    return pa.DictionaryArray.from_arrays(numbers.take(leaf.indices), values)
