"""What pandas, Spark and Hugging Face note of a table's rows and columns, and how that changes."""

import contextlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

_SPARK = b"org.apache.spark.sql.parquet.row.metadata"
_SPARK_TYPES = {"int64": "long", "bool": "boolean"}


class RangeIndex(NamedTuple):
    """Ids that pandas stores as a range, which no longer holds once a row is removed."""

    name: Any
    start: int
    step: int

    @classmethod
    def of(cls, metadata: dict[bytes, bytes] | None, n_rows: int) -> "RangeIndex | None":
        """Read the index, unless it is a column or only counts the rows."""
        with contextlib.suppress(KeyError, TypeError, ValueError):
            (index,) = json.loads((metadata or {})[b"pandas"])["index_columns"]
            found = cls(index["name"], index["start"], index["step"])
            if len(range(found.start, index["stop"], found.step)) == n_rows:
                return None if found == (None, 0, 1) else found
        return None

    def field_name(self, names: Sequence[str]) -> str:
        """Name the column that takes its place."""
        return "__index_level_0__" if str(self.name) in names else str(self.name)


def with_columns(
    metadata: dict[bytes, bytes] | None, fields: Sequence[Any], index: RangeIndex | None
) -> dict[bytes, bytes]:
    """Describe added columns, the first of which holds ``index`` if that is given."""
    metadata = dict(metadata or {})
    if index and b"pandas" in metadata:
        frame = json.loads(metadata[b"pandas"])
        types = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
        frame["columns"].append({"name": index.name, "field_name": fields[0].name, **types})
        frame["index_columns"] = [fields[0].name]
        metadata[b"pandas"] = json.dumps(frame).encode()
    with contextlib.suppress(KeyError, TypeError, ValueError):
        schema = json.loads(metadata[_SPARK])
        for field in fields:
            kind = _SPARK_TYPES.get(str(field.type), str(field.type))
            schema["fields"] += [
                {"name": field.name, "type": kind, "nullable": True, "metadata": {}}
            ]
            metadata[_SPARK] = json.dumps(schema).encode()
    return metadata
