"""The rows of delimited lines under each way of quoting, and the way that fits a whole file."""

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

#: A rival reading is given up after so many faults.
_MOST_FAULTS = 1000
_SPARK_ESCAPE = re.compile(r'\\([\\"])')


class Quoting(NamedTuple):
    """How a cell holds separators, quotes and line ends."""

    #: Its value of ``--quoting``.
    name: str
    #: The parameters of Python's ``csv``.
    dialect: dict[str, Any]
    #: A file without these bytes reads as under ``DOUBLE``. SEP stands for the separator.
    sign: bytes = b""


#: RFC 4180, as Excel and pandas write it.
DOUBLE = Quoting("double", {})
#: Spark escapes with a backslash, and only between quotes. That is rewritten to the above.
SPARK = Quoting("backslash", {}, rb'\\"')
#: Hive and Python's ``escapechar`` escape anywhere, and may quote too.
ESCAPED = Quoting("backslash", {"escapechar": "\\"}, rb'\\["\r\nSEP]')
#: MySQL by default, PostgreSQL's text and pandas' ``QUOTE_NONE`` escape, and a quote is text.
UNQUOTED = Quoting("unquoted", {"escapechar": "\\", "quoting": csv.QUOTE_NONE}, ESCAPED.sign)
#: Many TSV files have no quoting, and a quote there is part of the text.
NONE = Quoting("none", {"quoting": csv.QUOTE_NONE}, b'"')
QUOTINGS = (DOUBLE, SPARK, ESCAPED, UNQUOTED, NONE)


class BadQuote(ValueError):
    """A quoted field is not closed, or goes on after its closing quote."""


class Row(NamedTuple):
    """One row of a file."""

    cells: list[str]
    lines: list[str]
    #: Whether it breaks the rules of quoting, and yet can mean only one thing.
    is_stray: bool = False


class Dialect(NamedTuple):
    """All that it takes to cut lines into cells."""

    separator: str
    quoting: Quoting
    width: int
    skips_spaces: bool
    #: Applied to a line before it is cut.
    recode: Callable[[str], str] | None = None

    def rows(self, lines: Iterable[str]) -> Iterator[Row]:
        """Cut lines into rows."""
        source, taken, recode = iter(lines), [], self.recode
        returned: deque[str] = deque()

        def feed() -> Iterator[str]:
            while line := returned.popleft() if returned else next(source, ""):
                taken.append(line)
                line = recode(line) if recode else line
                yield _SPARK_ESCAPE.sub(_doubled, line) if self.quoting is SPARK else line

        while True:
            try:
                for cells in self._reader(feed(), strict=True):
                    yield Row(cells, taken.copy())
                    taken.clear()
                return
            except csv.Error:
                returned.extendleft(reversed(taken[1:]))
                line = taken[0]
                taken.clear()
                yield Row(self._with_stray_quote(recode(line) if recode else line), [line], True)

    def _reader(self, lines: Iterable[str], strict: bool) -> Iterator[list[str]]:
        own: dict[str, Any] = self.quoting.dialect | {"skipinitialspace": self.skips_spaces}
        return csv.reader(lines, delimiter=self.separator, strict=strict, **own)

    def _with_stray_quote(self, line: str) -> list[str]:
        if self.quoting is not DOUBLE or len(line) > csv.field_size_limit():
            raise BadQuote
        if self.width == 1:
            return [line.rstrip("\r\n")]
        if self.separator == "\t" and line.count("\t") == self.width - 1:
            return line.rstrip("\r\n").split("\t")
        cells = next(self._reader([line], strict=False))
        if line.count('"') % 2 or len(cells) != self.width or cells[-1].endswith(("\r", "\n")):
            raise BadQuote
        return cells

    def quoted(self, cell: str) -> str:
        """Write a cell."""
        special = f'[{re.escape(self.separator)}"\r\n]'
        if self.quoting is NONE:
            return re.sub(special, " ", cell)
        if self.quoting in (ESCAPED, UNQUOTED):
            return re.sub(rf"{special}|\\", r"\\\g<0>", cell)
        if not re.search(special, cell):
            return cell
        escaped = re.sub(r'["\\]', r"\\\g<0>", cell)
        return '"{}"'.format(escaped if self.quoting is SPARK else cell.replace('"', '""'))


def _doubled(found: re.Match[str]) -> str:
    return '""' if found[1] == '"' else "\\"


def is_blank(cells: list[str]) -> bool:
    """Tell whether a row has nothing but separators and spaces."""
    return not any(map(str.strip, cells))


class Reading(NamedTuple):
    """What a file is under one quoting."""

    quoting: Quoting
    #: The rows that are too short or have a stray quote.
    n_faults: int
    n_rows: int
    #: The rows of several lines, which are unlikely to be valid by chance.
    n_long: int
    #: A hash of the lines on which the rows end, and of the separators within each cell.
    cuts: int


def choose_quoting(
    dialect: Dialect,
    given: str | None,
    lines: Callable[[], Iterable[str]],
    blocks: Iterable[bytes],
) -> tuple[Quoting, tuple[Reading, Reading] | None]:
    """Give the quoting with the fewest faults, and its reading and a rival's if that is as good."""
    quotings = [each for each in QUOTINGS if given in (None, each.name)]
    if given is None:
        quotings = [DOUBLE, *_with_signs(quotings[1:], dialect.separator, blocks)]
    first, *others = quotings
    readings = [own for each in others if (own := _read(dialect._replace(quoting=each), lines()))]
    if not readings:
        return first, None
    if own := _read(dialect._replace(quoting=first), lines(), most_faults=None):
        readings.insert(0, own)
    # Of two readings that are equally good, the one with fewer rows cuts no record in two.
    best = min(readings, key=lambda own: (own.n_faults, own.quoting is not DOUBLE, own.n_rows))
    for other in readings:
        is_rival = other.quoting.name != best.quoting.name and other.cuts != best.cuts
        if is_rival and other.n_faults - other.n_long <= best.n_faults:
            return best.quoting, (best, other)
    return best.quoting, None


def _with_signs(quotings: list[Quoting], separator: str, blocks: Iterable[bytes]) -> list[Quoting]:
    if separator not in "\t|":  # Commas and semicolons are too common in text to go unquoted.
        quotings.remove(NONE)
    absent, last = list(quotings), b""
    escaped = re.escape(separator.encode("latin-1"))
    for block in blocks:
        block, last = last + block, block[-1:]
        absent = [q for q in absent if not re.search(q.sign.replace(b"SEP", escaped), block)]
        if not absent:
            break
    return [quoting for quoting in quotings if quoting not in absent]


def _read(
    dialect: Dialect, lines: Iterable[str], most_faults: int | None = _MOST_FAULTS
) -> Reading | None:
    n_faults = n_rows = n_long = n_lines = cuts = 0
    try:
        for cells, own, is_stray in dialect.rows(lines):
            n_lines += len(own)
            if is_blank(cells):
                continue
            if len(cells) > dialect.width > 1 and not is_blank(cells[dialect.width :]):
                return None
            n_faults += is_stray or len(cells) != dialect.width
            n_rows, n_long = n_rows + 1, n_long + (len(own) > 1)
            inner = [cell.count(dialect.separator) for cell in cells] if dialect.width > 1 else ()
            cuts = hash((cuts, n_lines, *inner))
            if n_faults == most_faults:
                return None
    except BadQuote:
        return None
    return Reading(dialect.quoting, n_faults, n_rows, n_long, cuts)
