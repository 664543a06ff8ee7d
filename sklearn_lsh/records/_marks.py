"""The columns that ``--mark`` adds to every record."""

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from sklearn_lsh.records._options import InputError


class Place(NamedTuple):
    """Names a record that has no id."""

    file: str
    #: From 1, or None if the record is the whole file.
    row: int | None

    def __str__(self) -> str:
        return self.file if self.row is None else f"{self.file}:{self.row}"


class Mark(NamedTuple):
    """The added values of one record."""

    lsh_cluster: int
    lsh_keep: bool
    #: The id or the place of the record that it matched.
    lsh_match: Any
    lsh_similarity: float | None


class Marks(NamedTuple):
    """The marks of the records of one file."""

    #: Gives those from one row up to another.
    between: Callable[[int, int], list[Mark]]
    #: Whether each match is named by an integer, in every file.
    has_integer_names: bool


def check_unmarked(path: str, names: Iterable[str]) -> None:
    """Refuse a file in which a mark would hide a column."""
    for name in names:
        if name.strip().lower() in Mark._fields:
            raise InputError(f"{path} has a column {name!r}, which --mark adds. Rename or drop it.")


def name_as_json(name: Any) -> Any:
    """Give an id as it is, and a place as an object."""
    if not isinstance(name, Place):
        return name
    return {"file": name.file} if name.row is None else name._asdict()


def name_as_text(name: Any) -> str:
    """Give an id or a place for a cell of a table."""
    return str(name) if isinstance(name, str | Place) else json.dumps(name)


def as_cells(mark: Mark) -> list[str]:
    """Write a mark for a file that a spreadsheet may open, and must find no formula in."""
    name = "" if mark.lsh_match is None else name_as_text(mark.lsh_match)
    if name.lstrip().startswith(tuple("=+-@＝＋－＠")) or name.startswith(("\t", "\r", "\n")):
        name = name if name[0] == "-" and name[1:].isdecimal() else f"'{name}"
    similarity = "" if mark.lsh_similarity is None else repr(mark.lsh_similarity)
    return [str(mark.lsh_cluster), "true" if mark.lsh_keep else "false", name, similarity]
