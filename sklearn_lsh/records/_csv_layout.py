"""The separator and the header of a delimited file, from its first lines.

``csv.Sniffer`` counts characters, so prose misleads it, and it knows of no title rows. Here each
separator is tried, and the one that gives a regular table wins.
"""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Callable
from itertools import dropwhile
from typing import NamedTuple

from sklearn_lsh.records._columns import DEFAULT_COLUMN, Sample, holds_text
from sklearn_lsh.records._csv_quoting import DOUBLE, ESCAPED, QUOTINGS, Quoting, is_blank
from sklearn_lsh.records._nested import fold
from sklearn_lsh.records._options import ReadOptions

_SEPARATORS = ",\t;|"
_MOST_TITLES = 5


class Layout(NamedTuple):
    """A reading of the first lines."""

    separator: str
    #: The lines up to the end of the header.
    n_lines: int
    names: list[str]
    #: The rows below the header.
    rows: list[list[str]]


def find_layout(
    lines: list[str], usual: str, wanted: str, options: ReadOptions, decode: Callable[[str], str]
) -> Layout:
    """Find the table. ``usual`` is the likeliest separator, and ``wanted`` a column's name."""
    separators, wanted = usual + _SEPARATORS.replace(usual, ""), fold(wanted)
    if hint := re.fullmatch(r'"?sep=(.)"?[\r\n]*', lines[0]) if lines else None:  # Excel's own.
        lines, separators = ["\n", *lines[1:]], hint[1]

    def read(separator: str, quoting: Quoting) -> Layout:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, **quoting.dialect)
        rows: list[list[str]] = []
        ends = []
        with contextlib.suppress(csv.Error):  # The scan will name the line.
            for cells in reader:
                if not is_blank(cells) and (rows or not cells[0].startswith("```")):
                    rows.append([cell[:1000] for cell in cells])
                    ends.append(reader.line_num)
        rows = [[cell if cell.isascii() else decode(cell) for cell in row] for row in rows]
        if not rows:
            return Layout(separator, len(lines), [], [])
        if not options.has_header:
            width = Counter(map(len, rows)).most_common(1)[0][0]
            return Layout(separator, bool(hint), [str(at + 1) for at in range(width)], rows)
        header = _header(rows, wanted)
        return Layout(separator, ends[header], rows[header], rows[header + 1 :])

    def merit(layout: Layout) -> tuple[bool, float, bool, float]:
        width = len(layout.names)
        fitting = sum(len(row) >= width and is_blank(row[width:]) for row in layout.rows)
        share = (fitting + 1) / (len(layout.rows) + 1)
        # With no header to go by, a separator must divide nearly every line alike.
        is_table = width > 1 and (options.has_header or share > 0.9)
        # A cell that has the wanted name below such a header is data.
        is_named = wanted in map(fold, layout.names)
        is_header = is_named and (width > 1 or layout.separator == usual)
        return (
            is_named,
            is_header / (layout.n_lines + 1),
            is_table,
            share / (1 + layout.n_lines / 100),
        )

    quotings = [each for each in QUOTINGS if each.name == options.quoting][-1:] or [DOUBLE]
    if options.quoting is None and any("\\" in line for line in lines):
        quotings.append(ESCAPED)
    best = max((read(own, quoting) for quoting in quotings for own in separators), key=merit)
    return best if hint or len(best.names) > 1 else best._replace(separator=usual)


def data_in_header(sample: Sample, options: ReadOptions) -> str | None:
    """Give a name that is likelier a value: a number above numbers, a sentence, or a repeat."""
    names, columns = sample.names, sample.values
    is_known = {*map(fold, options.columns), DEFAULT_COLUMN} & set(map(fold, names))
    counted = list(names[not names[0] :])  # pandas numbers columns that have no names.
    if is_known or counted == [str(at) for at in range(len(counted))]:
        return None
    for name, values in zip(names, columns, strict=True):
        is_number = re.fullmatch(r"[-+\d.,:/ T]*\d", name) and not holds_text(values)
        if is_number or name in values or len(name.split()) > 3 or re.search(r"@\w|://", name):
            return name
    return None


def _header(rows: list[list[str]], wanted: str) -> int:
    """Pass over titles, comments and a row of group names."""
    widths = Counter(len(row) for row in rows if not row[0].startswith("#")) or Counter([1])
    width = max(widths, key=lambda width: (widths[width], width))
    is_wide = 2 * sum(not is_blank(row[1:]) for row in rows) >= len(rows)

    def is_title(row: list[str]) -> bool:
        is_comment = row[0].startswith("#") and (len(row) != width or row[0].startswith("# "))
        return is_comment or (is_wide and is_blank(row[1:])) or len(row) < width - 1

    first = next((at for at, row in enumerate(rows) if not is_title(row)), 0)
    has_groups = not all(map(str.strip, rows[first][1:]))
    wide = [at for at in range(first) if not is_blank(rows[at][1:]) and rows[at][0][:1] != "#"]
    places = [*wide, first, *[first + 1] * has_groups, *reversed(range(first))]
    # Above a single column, only the header's name tells it from a title.
    if width == 1 and (wanted != DEFAULT_COLUMN or " " in rows[first][0].strip()):
        places += range(first + 1, first + _MOST_TITLES + 1)
    for at in places:  # A cell further down that has the wanted name is data.
        if at < len(rows) and wanted in map(fold, rows[at]):
            return at
    # One name heads a single column if only some lines below it hold separators. Lone cells at the
    # very end may be the notes of a table.
    body = list(dropwhile(lambda row: len(row) == 1, reversed(rows[1:])))
    is_list = first == 1 and len(rows[0]) == 1 and any(len(row) == 1 for row in body)
    return 0 if is_list and not rows[0][0].startswith("#") else first
