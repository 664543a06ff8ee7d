"""Which columns of a file hold the text, and which the id."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from sklearn_lsh.records import _guesses
from sklearn_lsh.records._nested import fold, follow, roles_in, strings_by_role
from sklearn_lsh.records._options import InputError, ReadOptions

DEFAULT_COLUMN = "text"
_LETTER = re.compile(r"[^\W\d_]")
#: Values that have letters and yet are no text: numbers, times and truth values.
_NOT_TEXT = re.compile(r"[-+]?([\d.,]+e[-+]?\d+|inf)|[-\d]+T[-+:.\d]+Z?|true|false", re.IGNORECASE)
_MISSING = re.compile(r"|-+|nan?|#?n/a|null|none|\\N", re.IGNORECASE)
_WRITTEN_CHAT = re.compile(r"""\[\s*\{\s*["'](role|from|content)["']\s*:""")
_MOST_LISTED = 40
#: Text has no space if it is Chinese, say; it is then told from a label or an id by its length.
_LONGEST_LABEL = 40


class Column(NamedTuple):
    """A column of a file, and the path from there to a nested value."""

    position: int
    name: str
    path: str = ""

    def __str__(self) -> str:
        return self.name.strip() + (self.path and f".{self.path}")


class Selection(NamedTuple):
    """What is read of a file."""

    texts: Sequence[Column] = ()
    id: Column | None = None
    #: Whether the texts are lists or objects, and the roles of any chats among them.
    is_nested: bool = False
    roles: Collection[str] = ()
    #: All the file's columns.
    names: Sequence[str] = ()


class Sample(NamedTuple):
    """The first records of a file."""

    file: str
    names: Sequence[str]
    #: For each column, some values that are not missing.
    values: Sequence[Sequence[Any]]
    #: The positions of the columns of plain text, if the file has types that tell.
    plain: Collection[int] | None = None

    def of(self, column: Column) -> list[Any]:
        """Give the values that a column and its path lead to."""
        found = (follow(value, column.path) for value in self.values[column.position])
        return [value for value in found if value is not None]


def holds_text(values: Iterable[Any]) -> bool:
    """Tell whether a column is of text: not numbers or times, even with a stray word among them."""
    cells = [
        value.strip() if isinstance(value, str) else "0" for value in values if value is not None
    ]
    cells = [cell for cell in cells if not _MISSING.fullmatch(cell)]
    n_texts = sum(bool(_LETTER.search(cell)) and not _NOT_TEXT.fullmatch(cell) for cell in cells)
    return 4 * n_texts > len(cells)


def splits_of(wanted: str) -> Iterator[tuple[str, str]]:
    """Give the ways to read a name as a column and a path, the longest column first."""
    yield wanted, ""
    for dot in reversed([at for at, character in enumerate(wanted[:-1]) if character == "."]):
        yield wanted[:dot], wanted[dot + 1 :]


def select(sample: Sample, options: ReadOptions) -> Selection:
    """Find the columns that the options name, or else guess the text."""
    id_column = _find(sample, options.id_column, options) if options.id_column else None
    if id_column is None and options.id_column is not None and not options.is_against:
        raise _missing(sample, _guesses.REFUSE_ID_COLUMN, options.id_column, options)
    found = {wanted: _find(sample, wanted, options) for wanted in options.columns}
    missing = next((wanted for wanted, column in found.items() if column is None), None)
    texts = [column for column in found.values() if column]
    if missing is not None or not texts:
        guess = _guess(sample, id_column, options) if options.is_lenient or not found else None
        if guess is None:
            error = _missing(sample, _guesses.REFUSE_COLUMNS, missing or DEFAULT_COLUMN, options)
            error.cure = options.column_option, _likeliest(sample, id_column)
            raise error
        if missing is not None:
            options.doubt(
                _guesses.OTHER_COLUMN, path=sample.file, wanted=missing, column=str(guess)
            )
        texts = [guess]
    values = {column: sample.of(column) for column in texts}
    for column, own in values.items():
        if any(isinstance(value, str) and _WRITTEN_CHAT.match(value) for value in own[:10]):
            options.doubt(_guesses.CHATS_AS_TEXT, path=sample.file, column=str(column))
        if _nested(own) and not any(_strings(own)) and any(map(_has_number, own)):
            options.doubt(_guesses.NUMBERS, path=sample.file, column=str(column))
    nested = _nested(chain.from_iterable(values.values()))
    return Selection(texts, id_column, bool(nested), roles_in(nested), sample.names)


def _find(sample: Sample, wanted: str, options: ReadOptions) -> Column | None:
    for name, path in splits_of(wanted):
        found = [at for at, own in enumerate(sample.names) if own == name]
        found = found or [at for at, own in enumerate(sample.names) if fold(own) == fold(name)]
        if len(found) > 1:
            details = {"count": len(found), "wanted": name, "listed": _listed(sample.names)}
            raise options.refusal(_guesses.REFUSE_SAME_NAMES, path=sample.file, **details)
        for column in (Column(at, sample.names[at], path) for at in found):
            if not path or sample.of(column):
                return column
    return None


def _guess(sample: Sample, id_column: Column | None, options: ReadOptions) -> Column | None:
    if column := _find(sample, DEFAULT_COLUMN, options):
        return column
    plain, nested = _with_text(sample)
    if id_column and not id_column.path and len(plain) + len(nested) > 1:
        plain, nested = ([at for at in own if at != id_column.position] for own in (plain, nested))
    if len(plain) == 1 and not any(
        roles_in(sample.values[at]) or _mean_length(sample, at) > _mean_length(sample, plain[0])
        for at in nested
    ):
        nested = []
    if len(plain + nested) != 1 and len(sample.names) != 1:
        return None
    at = (plain + nested or [0])[0]
    if len(sample.names) > 1 and _are_labels(_strings(sample.values[at])):
        options.doubt(_guesses.LABELS, path=sample.file, column=sample.names[at])
    return Column(at, sample.names[at])


def _with_text(sample: Sample) -> tuple[list[int], list[int]]:
    """Give the positions of the columns of plain text, and of the nested ones that have text."""
    columns = dict(enumerate(sample.values))
    nested = [at for at, values in columns.items() if any(map(_LETTER.search, _inner(values)))]
    plain = sample.plain
    if plain is None:
        plain = [at for at, values in columns.items() if holds_text(values)]
    return [at for at in plain if at not in nested], nested


def _nested(values: Iterable[Any]) -> list[Any]:
    return [value for value in values if isinstance(value, list | dict)]


def _strings(values: Iterable[Any]) -> list[str]:
    return [" ".join(chain.from_iterable(strings_by_role(value).values())) for value in values]


def _has_number(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(_has_number, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int | float)


def _inner(values: Iterable[Any]) -> list[str]:
    return _strings(_nested(values))


def _mean_length(sample: Sample, at: int) -> float:
    return sum(map(len, _strings(sample.values[at]))) / max(len(sample.values[at]), 1)


def _is_prose(text: str) -> bool:
    return len(text.split()) > 2 or len(text) > _LONGEST_LABEL


def _are_labels(texts: list[str]) -> bool:
    return 0 < 1.5 * len(set(texts)) <= len(texts) and not any(map(_is_prose, texts))


def _repeats(values: Sequence[Any]) -> bool:
    return 1 < len(set(_strings(values))) < 0.7 * len(values)


def _likeliest(sample: Sample, id_column: Column | None) -> list[str]:
    """Name the columns to suggest. More of them remove less, unless one is an id."""
    plain, nested = _with_text(sample)
    own = [at for at in sorted(plain + nested) if not id_column or at != id_column.position]
    chats = [at for at in nested if roles_in(sample.values[at])]
    prose = [at for at in own if any(map(_is_prose, _strings(sample.values[at])))]
    # A short value that repeats is no id, and may be all that tells two records apart.
    is_wanted = {at: at in prose or (at in plain and _repeats(sample.values[at])) for at in own}
    wanted = [at for at in own if is_wanted[at]] if set(prose) & set(plain) else prose
    return [sample.names[at] for at in chats or wanted or own]


def _missing(sample: Sample, message: str, wanted: str, options: ReadOptions) -> InputError:
    error = options.refusal(message, path=sample.file, wanted=wanted, listed=_listed(sample.names))
    for name, values in zip(sample.names[:_MOST_LISTED], sample.values, strict=False):
        error.add_note(f"  {name[:60]}: {_shown(values[0]) if values else ''}")
    return error


def _shown(value: Any) -> str:
    text = " ".join(str(value).split())
    return text if len(text) <= 70 else f"{text[:69]}…"


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:60]) for name in names[:_MOST_LISTED])
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return f"Its columns are {shown}{more}." if names else "It has no columns."
