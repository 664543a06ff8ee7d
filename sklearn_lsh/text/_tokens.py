"""64-bit names for the members of collections: strings, bytes and integers."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils import columns
from sklearn_lsh._utils.columns import is_missing
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import STEP, mix, mix_array
from sklearn_lsh._utils.rows import starts_of
from sklearn_lsh.text._code_points import Texts, from_strings, from_utf8
from sklearn_lsh.text._shingles import Names, absorb

# Like a Python set, the names keep "1", b"1" and 1 apart.
_TEXT, _BYTES, _INTEGER, _LONG_INTEGER = range(1, 5)
_MISSING = 0
_FIT_INT64 = ("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32")


class Tokens(NamedTuple):
    """Row ``i`` has ``members[starts[i]:starts[i + 1]]``, in a list or an Arrow array."""

    members: Any
    starts: np.ndarray

    def opening(self, number: int, length: int) -> list[Any]:
        """Give the first tokens of one row."""
        first, last = self.starts[number : number + 2].tolist()
        tokens = self.members[first : min(last, first + length)]
        return tokens if isinstance(tokens, list) else tokens.to_pylist()


def arrow_tokens(column: Any) -> Tokens:
    """Read an Arrow column of lists. Strings and integers stay in their buffers."""
    members, starts = columns.list_members(column), starts_of(columns.list_lengths(column))
    is_plain = columns.is_string_type(members.type) or str(members.type).startswith(_FIT_INT64)
    if not is_plain:
        return Tokens(members.to_pylist(), starts)
    if columns.is_string_type(members.type):
        members = columns.plain_strings(members)
    if members.null_count:
        starts = starts_of(members.is_valid().to_numpy(zero_copy_only=False))[starts]
        members = members.drop_null()
    return Tokens(members, starts)


@kernel
def _name_strings(text: np.ndarray, starts: np.ndarray, kind: int, names: np.ndarray) -> None:
    for token in range(len(names)):
        state = mix(STEP + np.uint64(kind))
        for i in range(starts[token], starts[token + 1]):
            state = absorb(state, text[i])
        names[token] = mix(state)


def read_tokens(row: Any, position: int) -> list[Any]:
    """List the members of one row; a missing row has none."""
    if type(row) is list:
        return list(row)
    if is_missing(row := columns.as_python(row)):
        return []
    if isinstance(row, str | bytes | Mapping) or not np.iterable(row):
        if isinstance(row, Mapping):
            advice = "Pass its keys, its values, or the one of its fields that holds the tokens."
        elif isinstance(row, str | bytes):
            advice = "For text, use analyzer='word'."
        else:
            advice = "Group the tokens first, or pass a single set as [tokens]."
        raise ValueError(
            f"Row {position} is of type {type(row).__name__}, but analyzer='tokens' needs a "
            f"list or set of tokens for each row. {advice}"
        )
    return row.tolist() if isinstance(row, np.ndarray) else list(row)


def _kind(token: Any) -> int:
    if isinstance(token, str | bytes):
        return _TEXT if isinstance(token, str) else _BYTES
    if isinstance(token, numbers.Integral | np.bool_):
        return _INTEGER if -(2**63) <= int(token) < 2**63 else _LONG_INTEGER
    if is_missing(token):
        return _MISSING
    advice = (
        "Cast whole numbers to integers. Vectors of bits, counts or weights need no vectorizer: "
        "pass them straight to the search or the hasher."
        if isinstance(token, numbers.Real)
        else "Convert the tokens first, with str for instance."
    )
    raise ValueError(
        f"A token must be a string, bytes or an integer; got {token!r}, of type "
        f"{type(token).__name__}. {advice}"
    )


def _name_texts(texts: Texts, kind: int) -> np.ndarray:
    names = np.empty(len(texts.starts) - 1, dtype=np.uint64)
    _name_strings(*texts, kind, names)
    return names


def _name_kind(tokens: Any, kind: int) -> np.ndarray:
    if kind == _INTEGER:
        return mix_array((np.array(tokens, dtype=np.int64).view(np.uint64) + np.uint64(1)) * STEP)
    if kind == _BYTES:
        tokens = [token.decode("latin-1") for token in tokens]
    elif kind == _LONG_INTEGER:
        tokens = [hex(token) for token in tokens]
    return _name_texts(from_strings(tokens), kind)


def name_tokens(block: Tokens) -> Names:
    """Name every member of every row, but for the missing ones."""
    tokens, starts = block.members, block.starts.copy()
    if not isinstance(tokens, list):
        if columns.is_string_type(tokens.type):
            return _name_texts(from_utf8(columns.utf8_of([tokens])), _TEXT), starts
        return _name_kind(tokens.to_numpy(), _INTEGER), starts
    types = set(map(type, tokens))
    if types == {str} or (types == {int} and _kind(min(tokens)) == _kind(max(tokens)) == _INTEGER):
        return _name_kind(tokens, _kind(tokens[0])), starts
    kinds = np.array([_kind(token) for token in tokens], dtype=np.int64)
    names = np.empty(len(tokens), dtype=np.uint64)
    for kind in set(kinds.tolist()) - {_MISSING}:
        chosen = np.flatnonzero(kinds == kind)
        names[chosen] = _name_kind([tokens[i] for i in chosen.tolist()], kind)
    return names[kinds != _MISSING], starts_of(kinds != _MISSING)[starts]
