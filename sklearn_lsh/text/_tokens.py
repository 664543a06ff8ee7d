"""64-bit names for the members of collections: strings, bytes and integers."""

import numbers
from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import STEP, mix, mix_array
from sklearn_lsh._utils.rows import starts_of
from sklearn_lsh.text._characters import code_points
from sklearn_lsh.text._reading import is_missing
from sklearn_lsh.text._shingles import Names, absorb

# Like a Python set, the names keep "1", b"1" and 1 apart.
_TEXT, _BYTES, _INTEGER, _LONG_INTEGER = range(1, 5)


@kernel
def _name_strings(text: np.ndarray, starts: np.ndarray, kind: int, names: np.ndarray) -> None:
    for token in range(len(names)):
        state = mix(STEP + np.uint64(kind))
        for i in range(starts[token], starts[token + 1]):
            state = absorb(state, text[i])
        names[token] = mix(state)


def read_tokens(row: Any, position: int) -> list[Any]:
    """List the members of one row; a missing row has none."""
    if is_missing(row):
        return []
    if isinstance(row, str | bytes | Mapping) or not np.iterable(row):
        raise ValueError(
            f"Row {position} is of type {type(row).__name__}, but analyzer='tokens' needs a "
            "list or set of tokens for each row. For text, use analyzer='word'."
        )
    return row.tolist() if isinstance(row, np.ndarray) else list(row)


def _kind(token: Any) -> int:
    if isinstance(token, str | bytes):
        return _TEXT if isinstance(token, str) else _BYTES
    if isinstance(token, numbers.Integral):
        return _INTEGER if -(2**63) <= int(token) < 2**63 else _LONG_INTEGER
    raise ValueError(
        f"A token must be a string, bytes or an integer; got {token!r}, of type "
        f"{type(token).__name__}."
    )


def _name_kind(tokens: list[Any], kind: int) -> np.ndarray:
    if kind == _INTEGER:
        return mix_array((np.array(tokens, dtype=np.int64).view(np.uint64) + np.uint64(1)) * STEP)
    if kind == _BYTES:
        tokens = [token.decode("latin-1") for token in tokens]
    elif kind == _LONG_INTEGER:
        tokens = [hex(token) for token in tokens]
    names = np.empty(len(tokens), dtype=np.uint64)
    _name_strings(*code_points(tokens), kind, names)
    return names


def name_tokens(rows: list[list[Any]]) -> Names:
    """Name every member of every row."""
    starts = starts_of(np.array([len(row) for row in rows], dtype=np.int64))
    tokens = list(chain.from_iterable(rows))
    types = set(map(type, tokens))
    if types == {str} or (types == {int} and _kind(min(tokens)) == _kind(max(tokens)) == _INTEGER):
        return _name_kind(tokens, _kind(tokens[0])), starts
    kinds = np.array([_kind(token) for token in tokens], dtype=np.int64)
    names = np.empty(len(tokens), dtype=np.uint64)
    for kind in np.unique(kinds).tolist():
        chosen = np.flatnonzero(kinds == kind)
        names[chosen] = _name_kind([tokens[i] for i in chosen.tolist()], kind)
    return names, starts
