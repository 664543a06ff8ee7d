"""The user's names for the rows of an index.

Ids lie in a few immutable runs, as the rows lie in segments, so adding a batch or looking one up
costs about as much as the batch and not as the index.
"""

import itertools
import numbers
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.pairs import is_among
from sklearn_lsh._utils.rows import frozen, starts_of
from sklearn_lsh._utils.state import require, stored_array

#: A run joins the one before it once that is at most this many times its size.
_JOIN_RATIO = 4
_TOO_LARGE = "ids must all fit in int64, or all in uint64. Pass them as strings instead."


def read_ids(ids: Any) -> np.ndarray:
    """Give a copy of one id or of several: int64, uint64 if they need it, or strings as objects."""
    # NumPy would turn a list of mixed types into strings or floats.
    given = np.asarray(ids) if hasattr(ids, "__array__") else np.array(ids, dtype=object)
    if given.ndim > 1:
        raise ValueError(f"ids must have one dimension; got the shape {given.shape}.")
    if np.ma.is_masked(ids):
        raise ValueError("ids has masked values, but every row needs an id.")
    given = given.reshape(-1)
    if given.dtype.kind not in "iu":
        items = given.tolist() if given.dtype.kind in "OUT" else list(given[:1])
        kinds = set(map(type, items))
        if kinds and all(issubclass(kind, str) for kind in kinds):
            return np.array(items if kinds == {str} else list(map(str.__str__, items)), object)
        if not all(map(_is_integer, kinds)):
            names = " and ".join(sorted(kind.__name__ for kind in kinds))
            raise ValueError(
                f"ids must be a list or array of integers, or one of strings, with none missing; "
                f"got {names}. Convert them first, as with ids.astype(str)."
            )
        given = np.array(list(map(int, items)), dtype=object)
    low, high = int(given.min(initial=0)), int(given.max(initial=0))
    if low < -(2**63) or high >= (2**63 if low < 0 else 2**64):
        raise ValueError(_TOO_LARGE)
    return given.astype(np.uint64 if high >= 2**63 else np.int64)


def _is_integer(kind: type) -> bool:
    return issubclass(kind, numbers.Integral) and kind not in (bool, np.timedelta64)


def check_ids(ids: Any, n_rows: int) -> np.ndarray:
    """Read the ids of a batch, which are one for each row and distinct."""
    values = read_ids(ids)
    if len(values) != n_rows:
        raise ValueError(
            f"Got {len(values):,} ids for the {n_rows:,} rows of X; give one for each."
        )
    if (row := _first_repeat(values)) is not None:
        first = np.flatnonzero(values == values[row : row + 1])[0]
        raise ValueError(
            f"ids must be distinct, but rows {first} and {row} of X both have {values.item(row)!r}."
            " Keep one of them."
        )
    return values


def _keys(values: np.ndarray) -> np.ndarray:
    """Give integers that are equal for equal ids. Those of strings hold only in this process."""
    if values.dtype == object:
        return np.fromiter(map(hash, values), np.int64, len(values))
    return values.view(np.int64)


def _first_repeat(values: np.ndarray) -> int | None:
    keys = np.sort(_keys(values))
    if (keys[1:] != keys[:-1]).all():
        return None
    firsts: dict[Any, int] = {}
    rows = enumerate(values.tolist())
    return next((row for row, value in rows if firsts.setdefault(value, row) != row), None)


def _kind(values: np.ndarray) -> str:
    return "strings" if values.dtype == object else "integers"


class _Run:
    """The ids of consecutive rows, sorted by key when one is first looked up."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = frozen(values)
        self._sorted: Once[tuple[np.ndarray, np.ndarray]] = Once()

    def _sort(self) -> tuple[np.ndarray, np.ndarray]:
        keys = _keys(self.values)
        order = np.argsort(keys)
        return keys[order], order

    def find(self, values: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the position in ``values``, and the row here, of each match."""
        ordered, order = self._sorted.get(self._sort)
        first = ordered.searchsorted(keys)
        counts = ordered.searchsorted(keys, "right") - first
        asked = np.repeat(np.arange(len(keys)), counts)
        rows = order[np.arange(len(asked)) + (first - starts_of(counts)[:-1])[asked]]
        is_same = self.values[rows] == values[asked]
        return asked[is_same], rows[is_same]


class Ids:
    """An id for each row. Removed rows keep theirs, so only those of live rows are distinct."""

    def __init__(self, runs: Sequence[_Run]) -> None:
        self._runs = tuple(runs)
        self._values: Once[np.ndarray] = Once(runs[0].values if len(runs) == 1 else None)

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """Hold what :func:`read_ids` gave."""
        return cls([_Run(values)])

    @property
    def values(self) -> np.ndarray:
        """All the ids, read-only."""
        return self._values.get(lambda: frozen(np.concatenate([r.values for r in self._runs])))

    def _check_kind(self, values: np.ndarray) -> None:
        if len(values) and _kind(values) != _kind(own := self._runs[0].values):
            raise ValueError(f"The index has {_kind(own)} as ids, but these are {_kind(values)}.")

    def find(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the position in ``values``, and the row, of each match. Removed rows match too."""
        self._check_kind(values)
        keys, start, found = _keys(values), 0, []
        for run in self._runs:
            asked, rows = run.find(values, keys)
            found.append((asked, rows + start))
            start += len(run.values)
        asked, rows = map(np.concatenate, zip(*found, strict=True))
        return asked, rows

    def rows_of(self, values: np.ndarray) -> np.ndarray:
        """Give the sorted rows that have these ids, all of which must be known."""
        asked, rows = self.find(values)
        if len(unknown := np.delete(values, asked)):
            more = f", nor {len(unknown) - 1:,} more of those given" if len(unknown) > 1 else ""
            raise ValueError(
                f"No row has the id {unknown.item(0)!r}{more}. Nothing was removed; pass only ids "
                "that are in ids_."
            )
        return np.unique(rows)

    def live_rows(self, values: np.ndarray, removed: np.ndarray) -> np.ndarray:
        """Give the sorted rows that have any of these ids and are not removed."""
        rows = np.unique(self.find(values)[1])
        return rows[~is_among(rows, removed)]

    def extended(self, values: np.ndarray) -> Self:
        """Append the ids of more rows."""
        if not len(values):
            return self
        self._check_kind(values)
        runs = list(self._runs)
        if values.dtype != runs[0].values.dtype:
            if values.min() < 0 or (values.dtype == np.uint64 and self.values.min(initial=0) < 0):
                raise ValueError(_TOO_LARGE)
            if values.dtype == np.uint64:
                runs = [_Run(self.values.astype(np.uint64))]
            values = values.astype(np.uint64)
        while runs and len(runs[-1].values) <= _JOIN_RATIO * len(values):
            values = np.concatenate([runs.pop().values, values])
        return type(self)([*runs, _Run(values)])

    def state(self) -> dict[str, np.ndarray]:
        """Give arrays to store. Strings are joined, so that a long one pads no other."""
        if (values := self.values).dtype != object:
            return {"integers": values}
        text = "".join(values).encode("utf-8", "surrogatepass")
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        return {"text": np.frombuffer(text, np.uint8), "lengths": lengths}

    @classmethod
    def read(cls, state: dict[str, Any], n_rows: int, removed: np.ndarray) -> Self:
        """Undo :meth:`state`."""
        if "integers" in state:
            values = stored_array(state["integers"], "ids", (np.int64, np.uint64), n_rows)
        else:
            encoded = stored_array(state["text"], "ids", np.uint8, None)
            lengths = stored_array(state["lengths"], "lengths", np.int64, n_rows)
            text = encoded.tobytes().decode("utf-8", "surrogatepass")
            starts = starts_of(lengths).tolist()
            fit = ((lengths >= 0) & (lengths <= len(text))).all() and starts[-1] == len(text)
            require(fit, "the lengths of the ids do not fit their text")
            values = np.array([text[a:b] for a, b in itertools.pairwise(starts)], dtype=object)
        require(_first_repeat(np.delete(values, removed)) is None, "two rows have one id")
        return cls.of(values)
