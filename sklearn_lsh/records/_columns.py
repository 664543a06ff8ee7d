"""Which column of a file holds the text, and which the id."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from sklearn_lsh.records._source import InputError, ReadOptions

DEFAULT_COLUMN = "text"
_LETTER = re.compile(r"[^\W\d_]")
#: Values that have letters and yet are no text: numbers, times and truth values.
_NOT_TEXT = re.compile(r"[-+]?([\d.,]+e[-+]?\d+|inf)|[-\d]+T[-+:.\d]+Z?|true|false", re.IGNORECASE)
_MISSING = re.compile(r"|-+|nan?|#?n/a|null|none", re.IGNORECASE)
_MOST_LISTED = 40


def fold(name: str) -> str:
    """Drop what does not matter in a name: letter case, outer spaces and Unicode's spelling."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def holds_text(values: Iterable[Any]) -> bool:
    """Tell whether a column is of text: not numbers or times, even with a stray word among them."""
    cells = [
        value.strip() if isinstance(value, str) else "0" for value in values if value is not None
    ]
    cells = [cell for cell in cells if not _MISSING.fullmatch(cell)]
    n_texts = sum(bool(_LETTER.search(cell)) and not _NOT_TEXT.fullmatch(cell) for cell in cells)
    return 4 * n_texts > len(cells)


def choose_columns(
    path: str, names: Sequence[str], textual: Collection[int], options: ReadOptions
) -> tuple[int, int | None]:
    """Give the positions of the text and of any id. ``textual`` has those that could be text."""
    id_column = _find(path, names, options.id_column)
    if id_column is None and options.id_column is not None and not options.lenient:
        raise _missing(path, names, options.id_column)
    column = _find(path, names, options.column)
    if column is None and options.column is not None and not options.lenient:
        raise _missing(path, names, options.column)
    if column is None:
        column = _find(path, names, DEFAULT_COLUMN)
    if column is None:
        others = [position for position in textual if position != id_column] or list(textual)
        if len(others) != 1 and len(names) != 1:
            raise _missing(path, names, options.column or DEFAULT_COLUMN)
        column = others[0] if others else 0
    if options.column is not None and fold(names[column]) != fold(options.column):
        options.warn(f"{path} has no column {options.column!r}, so {names[column]!r} is read.")
    return column, id_column


def _find(path: str, names: Sequence[str], wanted: str | None) -> int | None:
    if wanted is None:
        return None
    found = [at for at, name in enumerate(names) if name == wanted]
    found = found or [at for at, name in enumerate(names) if fold(name) == fold(wanted)]
    if len(found) > 1:
        raise InputError(
            f"{path} has {len(found)} columns named {wanted!r}. Rename one, or give its exact "
            f"spelling. {_listed(names)}"
        )
    return found[0] if found else None


def _missing(path: str, names: Sequence[str], wanted: str) -> InputError:
    return InputError(
        f"{path} has no column {wanted!r}. {_listed(names)} Name the text with --column, and any "
        "id with --id-column."
    )


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:60]) for name in names[:_MOST_LISTED])
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return f"Its columns are {shown}{more}." if names else "It has no columns."
