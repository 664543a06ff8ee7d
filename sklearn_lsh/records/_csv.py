"""CSV and TSV, read by Python's ``csv``, which can tell the lines that each record spans.

Lines reach it as Latin-1, so that a character is a byte, and only the wanted cells are decoded.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import IO

import numpy as np

from sklearn_lsh.records import _guesses, _source
from sklearn_lsh.records._columns import DEFAULT_COLUMN, Sample, select
from sklearn_lsh.records._csv_layout import data_in_header, find_layout
from sklearn_lsh.records._csv_quoting import (
    DOUBLE,
    BadQuote,
    Dialect,
    Row,
    choose_quoting,
    is_blank,
)
from sklearn_lsh.records._line_file import LineFile, position_of, split_line_end
from sklearn_lsh.records._marks import Mark, as_cells
from sklearn_lsh.records._options import InputError, ReadOptions
from sklearn_lsh.records._source import BATCH_BYTES, Batch, Records, too_long
from sklearn_lsh.text._encodings import hides_ascii, is_shift_jis

#: The layout is told from about this many bytes.
_SAMPLED_BYTES = 2**17
#: How R, pandas, Excel and databases write a missing value, without quotes.
_MISSING = {
    *("NA", "N/A", "n/a", "#NA", "<NA>", "NaN", "nan", "-NaN", "-nan", "NaT", "None"),
    *("NULL", "null", "\\N", "#N/A", "#VALUE!", "#REF!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"),
}


class Delimited(LineFile):
    """A table. ``usual`` is the separator that its name suggests."""

    def __init__(self, path: str, options: ReadOptions, usual: str) -> None:
        super().__init__(path, options)
        csv.field_size_limit(max(csv.field_size_limit(), _source.MAX_RECORD_BYTES))
        lines = self._first_lines()
        if self.encoding is None and is_shift_jis("".join(lines).encode("latin-1")):
            self.encoding = "cp932"
            options.doubt(_guesses.ENCODING, place=path, encoding="Shift JIS (cp932)")
        recode = self._as_utf8 if self.encoding and hides_ascii(self.encoding) else None
        self._cell_encoding = "utf-8" if recode else self.encoding
        wanted = options.columns[0] if options.columns else DEFAULT_COLUMN
        readable = list(map(recode, lines)) if recode else lines
        layout = find_layout(readable, usual, wanted, options, self._decode)
        names, self._n_head_lines = layout.names, layout.n_lines
        self._first_byte, self._has_header = self.start, options.has_header and bool(names)
        self.start += sum(map(len, lines[: layout.n_lines]))
        is_spaced = any(f"{layout.separator} " in line for line in lines[: layout.n_lines][-1:])
        skips_spaces = len(names) > 1 and (is_spaced or not options.is_verbatim)
        self._dialect = Dialect(layout.separator, DOUBLE, len(names), skips_spaces, recode)
        self._is_settled = self._has_short_row = False
        if names and (layout.rows or options.columns):
            values = [[row[at] for row in layout.rows if row[at:]] for at in range(len(names))]
            sample = Sample(path, names, [list(filter(None, own)) for own in values])
            if options.has_header and (cell := data_in_header(sample, options)):
                options.doubt(_guesses.HEADER, path=path, cell=cell[:60])
            self.selection = select(sample, options)

    def _first_lines(self) -> list[str]:
        lines, size = [], 0
        with self.open(self.start) as stream:
            for line in _lines_of(stream):
                lines.append(line)
                if (size := size + len(line)) > _SAMPLED_BYTES * (1 if len(lines) > 20 else 64):
                    break
        return lines

    def _as_utf8(self, line: str) -> str:
        text = line.encode("latin-1").decode(self.encoding or "utf-8", "surrogateescape")
        return text.encode(errors="surrogateescape").decode("latin-1")

    def _settle_quoting(self) -> None:
        """The first escape may come late, so this looks at the whole file."""

        def lines() -> Iterator[str]:
            with self.open(self.start) as stream:
                yield from _lines_of(stream)

        with self.open(self.start) as stream:
            blocks = iter(partial(stream.read, BATCH_BYTES), b"")
            quoting, tie = choose_quoting(self._dialect, self.options.quoting, lines, blocks)
        self._dialect, self._is_settled = self._dialect._replace(quoting=quoting), True
        if tie:
            names = {"chosen": quoting.name, "other": tie[1].quoting.name}
            counts = {"n_rows": tie[0].n_rows, "n_others": tie[1].n_rows}
            self.options.doubt(_guesses.QUOTING, path=self.path, **names, **counts)

    def scan(self) -> Iterator[Batch]:
        if not self._is_settled:
            self._settle_quoting()
        rows: list[Row] = []
        edges: list[int] = []
        with self.open(self.start) as stream:
            first, lines = self.start, _lines_of(stream)
            for row, start, stop in self._records(lines, self.start):
                rows.append(row if len(row.cells) == self._dialect.width else self._fit(row, start))
                edges += start, stop
                if stop - first + 64 * len(rows) * len(row.cells) >= BATCH_BYTES:
                    yield self._batch(rows, edges, position_of(stream))
                    rows, edges, first = [], [], stop
        if rows:
            yield self._batch(rows, edges, self.size)

    def _batch(self, rows: list[Row], edges: list[int], position: int) -> Batch:
        spans = np.array(edges, dtype=np.int64).reshape(-1, 2)
        records = Records(len(rows), self._fields(rows, edges[::2]), spans=spans)
        return Batch(lambda: records, edges[-1] - edges[0], position)

    def parse(self, records: list[bytes], with_ids: bool) -> Records:
        rows = [self._fit(self._row(record), None) for record in records]
        column = self.selection.id if with_ids else None
        ids = column and [self._decode(row.cells[column.position]) for row in rows]
        return Records(len(rows), self._fields(rows, [None] * len(rows)), ids)

    def _row(self, record: bytes) -> Row:
        lines = [line.decode("latin-1") for line in record.splitlines(keepends=True)]
        return next(self._dialect.rows(lines))

    def _records(self, lines: Iterable[str], offset: int) -> Iterator[tuple[Row, int, int]]:
        """Give each row that is not blank, with its first byte and the byte after it."""
        try:
            for row in self._dialect.rows(lines):
                size = sum(map(len, row.lines))
                if size > _source.MAX_RECORD_BYTES:
                    raise too_long(self.place(offset))
                if not is_blank(row.cells):
                    yield row, offset, offset + size
                offset += size
        except BadQuote:
            raise InputError(
                f"{self.place(offset)}: a quoted field is not closed, or goes on after its "
                'closing quote. Inside quotes, write a quote as "". If quotes are part of the '
                "text, give --quoting none."
            ) from None

    def _fit(self, row: Row, offset: int | None) -> Row:
        """Bring a row to the width of the header. Only a scan, which has an offset, complains."""
        cells, (separator, _, width, *_) = row.cells, self._dialect
        if width == 1:
            return Row([separator.join(cells)], row.lines)
        if offset is not None and not is_blank(cells[width:]):
            raise InputError(
                f"{self.place(offset)}: the row has {len(cells)} fields, and the "
                f"{'header has' if self._has_header else 'others have'} {width}. Put quotes around "
                f"a field that holds {separator!r}"
                + ("." if row.lines[0].isascii() else ", or name the file's --encoding.")
            )
        if offset is not None and len(cells) < width and not self._has_short_row:
            self._has_short_row = True
            self.options.doubt(_guesses.SHORT_ROW, place=self.place(offset))
        return Row(cells + [""] * (width - len(cells)), row.lines)

    def _fields(
        self, rows: list[Row], offsets: Iterable[int | None]
    ) -> dict[str, list[str | None]]:
        def text(cell: str, row: Row, offset: int | None) -> str | None:
            if not cell.isascii():
                return self._decode(cell, offset)
            if cell in _MISSING and not any(f'"{cell}"' in line for line in row.lines):
                return None
            return None if cell == "N" and any("\\N" in line for line in row.lines) else cell

        placed = list(zip(rows, offsets, strict=True))
        return {
            str(number): [text(row.cells[column.position], row, offset) for row, offset in placed]
            for number, column in enumerate(self.selection.texts)
        }

    def _decode(self, cell: str, offset: int | None = None) -> str:
        return self.decoded(cell.encode("latin-1"), offset, self._cell_encoding)

    def _marked_head(self, head: bytes) -> bytes:
        return self._extended(head, Mark._fields) if self._has_header else head

    def _marked(self, record: bytes, mark: Mark) -> bytes:
        """The row first gets the header's width, or the marks would stand in other columns."""
        (body, end), (separator, _, width, *_) = split_line_end(record), self._dialect
        row, between = self._row(record), separator.encode("latin-1")
        if width == 1 and (len(row.cells) > 1 or row.is_stray):
            encoding = self.encoding or "latin-1"
            body = self._dialect.quoted(body.decode(encoding)).encode(encoding)
        elif len(row.cells) > width:
            surplus = rb'(%b[ "]*){%d}\Z' % (re.escape(between), len(row.cells) - width)
            body = re.sub(surplus, b"", body)
        return self._extended(body + between * (width - len(row.cells)) + end, as_cells(mark))

    def _extended(self, record: bytes, cells: Iterable[str]) -> bytes:
        (body, end), dialect = split_line_end(record), self._dialect
        added = "".join(dialect.separator + dialect.quoted(cell) for cell in cells)
        encoding = self.encoding or ("cp1252" if self._has_guessed else "utf-8")
        return body + added.encode(encoding, "backslashreplace") + end

    def count_in(self, path: str, is_marked: bool) -> int:
        written = self._moved_to(path)
        width = self._dialect.width + is_marked * len(Mark._fields)
        written._dialect = self._dialect._replace(width=width)
        with written.open(self._first_byte) as stream:
            lines = islice(_lines_of(stream), self._n_head_lines, None)
            return sum(1 for _ in written._records(lines, self.start))


def _lines_of(stream: IO[bytes]) -> Iterator[str]:
    text = io.TextIOWrapper(stream, "latin-1", newline="")  # type: ignore[type-var]
    return iter(partial(text.readline, _source.MAX_RECORD_BYTES + 1), "")
