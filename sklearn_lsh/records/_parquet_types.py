"""The settings with which pyarrow writes a Parquet file's types again, and what it still loses."""

import json
import re
from collections.abc import Iterator
from typing import Any

#: The writer's name for each codec. Hadoop's LZ4, which pyarrow calls unknown, becomes plain LZ4.
_CODECS = {"UNCOMPRESSED": "none", "LZ4_RAW": "lz4", "UNKNOWN": "lz4"}
_GROUP_TYPE = re.compile(r" group .* \((\w+).*\) \{")


def _groups(file: Any) -> list[Any]:
    return [file.metadata.row_group(at) for at in range(file.num_row_groups)]


def writer_settings(file: Any) -> dict[str, Any]:
    """Give the settings that keep a file's codec, order and physical types."""
    columns, groups = list(file.schema), _groups(file)
    chunk = groups[0].column(0) if groups and columns else None
    codec = chunk.compression if chunk else "SNAPPY"
    orders = {group.sorting_columns for group in groups}
    return {
        "compression": _CODECS.get(codec, codec),
        "sorting_columns": orders.pop() or None if len(orders) == 1 else None,
        "write_page_index": bool(chunk and chunk.has_offset_index),
        "use_deprecated_int96_timestamps": any(c.physical_type == "INT96" for c in columns),
        "use_compliant_nested_type": not any(".list.item" in c.path for c in columns),
        "store_decimal_as_integer": any(
            c.logical_type.type == "DECIMAL" and c.physical_type.startswith("INT") for c in columns
        ),
    }


def losses(file: Any, written: Any) -> Iterator[str]:
    """Describe what a copy of a file lacks."""
    changes = [
        f"{before.path!r} is {_type_of(before)}, and is written as {_type_of(after)}"
        for before, after in zip(file.schema, written.schema, strict=True)
        if _type_of(before) != _type_of(after)
    ]
    if changes:
        more = f"; {len(changes) - 3} more columns change" if len(changes) > 3 else ""
        yield f"the column {'; '.join(changes[:3])}{more}"
    before, after = (set(_GROUP_TYPE.findall(str(each.schema))) for each in (file, written))
    for name in sorted(before - after):
        yield f"a column of the type {name} is written as a plain list or struct"
    if any(group.column(at).metadata for group in _groups(file) for at in range(group.num_columns)):
        yield "the metadata of single columns is left out"


def _type_of(column: Any) -> str:
    """Name a type so that two spellings of the same one are equal."""
    logical = column.logical_type
    try:
        details = json.loads(logical.to_json())
    except ValueError:
        return str(logical)
    name = details.pop("Type")
    is_plain_integer = details == {
        "bitWidth": 32 << (column.physical_type == "INT64"),
        "isSigned": True,
    }
    if name == "None" or is_plain_integer:
        return column.physical_type
    shown = [f"{key}={value!s:.20}" for key, value in details.items() if "converted" not in key]
    return f"{name}({', '.join(shown)})" if shown else name
