"""The separator and the header of a delimited file, from its first lines.

``csv.Sniffer`` counts characters, so prose misleads it, and it knows of no title rows. Here each
separator is tried, and the one that gives a regular table wins.
"""

import contextlib
import csv
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from sklearn_lsh.dedup.streaming.formats._columns import fold

_SEPARATORS = ",\t;|"


class Layout(NamedTuple):
    """A reading of the first lines."""

    separator: str
    #: The lines up to the end of the header.
    n_lines: int
    names: list[str]
    #: The rows below the header.
    rows: list[list[str]]


def is_blank(cells: list[str]) -> bool:
    """Tell whether a row has nothing but separators and spaces."""
    return not any(map(str.strip, cells))


def find_layout(lines: list[str], usual: str, wanted: str, decode: Callable[[str], str]) -> Layout:
    """Find the table. ``usual`` is the likeliest separator, and ``wanted`` a column's name."""
    hint = re.fullmatch(r'"?sep=(.)"?[\r\n]*', lines[0]) if lines else None  # Excel's own.
    if hint:
        return _layout(["\n", *lines[1:]], hint[1], fold(wanted), decode)

    def merit(layout: Layout) -> tuple[bool, bool, float]:
        width = len(layout.names)
        fitting = sum(len(row) >= width and is_blank(row[width:]) for row in layout.rows)
        share = (fitting + 1) / (len(layout.rows) + 1)
        is_named = fold(wanted) in map(fold, layout.names)
        return is_named, width > 1, share / (1 + layout.n_lines / 100)

    separators = dict.fromkeys(usual + _SEPARATORS)
    return max((_layout(lines, each, fold(wanted), decode) for each in separators), key=merit)


def _layout(lines: list[str], separator: str, wanted: str, decode: Callable[[str], str]) -> Layout:
    reader, rows, ends = csv.reader(lines, delimiter=separator, skipinitialspace=True), [], []
    with contextlib.suppress(csv.Error):  # The scan will name the line.
        for cells in reader:
            if not is_blank(cells):
                rows.append([decode(cell[:1000]) for cell in cells])
                ends.append(reader.line_num)
    if not rows:
        return Layout(separator, len(lines), [], [])
    header = _header(rows, wanted)
    return Layout(separator, ends[header], rows[header], rows[header + 1 :])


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
    # A cell further down that has the wanted name is data.
    for at in (first, *[first + 1] * has_groups, *reversed(range(first))):
        if at < len(rows) and wanted in map(fold, rows[at]):
            return at
    # One name right above lines that happen to hold separators heads a single column.
    is_list = first == 1 and len(rows[0]) == 1 and len(widths) > 1 and widths[1] > 1
    return 0 if is_list and not rows[0][0].startswith("#") else first
