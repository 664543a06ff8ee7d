"""CSV and TSV, read by Python's ``csv``, which can tell the lines that each record spans.

Lines reach it as Latin-1, so that a character is a byte, and only the wanted cells are decoded.
"""

import csv
import io
from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO

import numpy as np

from sklearn_lsh.records import _source
from sklearn_lsh.records._columns import DEFAULT_COLUMN, choose_columns, holds_text
from sklearn_lsh.records._csv_layout import find_layout, is_blank
from sklearn_lsh.records._encodings import decode_guessing, guessed_encoding
from sklearn_lsh.records._lines import LineFile, position_of
from sklearn_lsh.records._source import (
    BATCH_BYTES,
    Batch,
    InputError,
    ReadOptions,
    Records,
    too_long,
)

#: The layout is told from about this many bytes.
_SAMPLED_BYTES = 2**17


class Delimited(LineFile):
    """A table with a header row. ``usual`` is the separator that its name suggests."""

    def __init__(self, path: str, options: ReadOptions, usual: str) -> None:
        super().__init__(path, options)
        csv.field_size_limit(max(csv.field_size_limit(), _source.MAX_RECORD_BYTES))
        self._warned: set[str] = set()
        lines, size = [], 0
        with self.open(self.start) as stream:
            for line in _lines_of(stream):
                lines.append(line)
                if (size := size + len(line)) > _SAMPLED_BYTES * (1 if len(lines) > 20 else 64):
                    break
        wanted = options.column or DEFAULT_COLUMN
        self._separator, n_lines, names, rows = find_layout(lines, usual, wanted, self._loosely)
        self.start += sum(map(len, lines[:n_lines]))
        self._width, self._text_at, self._id_at = len(names), 0, None
        if names and (rows or options.column):
            columns = ([row[at] for row in rows if at < len(row)] for at in range(len(names)))
            textual = [at for at, values in enumerate(columns) if holds_text(values)]
            self._text_at, self._id_at = choose_columns(path, names, textual, options)
            self.column = names[self._text_at].strip()

    def scan(self) -> Iterator[Batch]:
        texts: list[str | None] = []
        edges: list[int] = []
        with self.open(self.start) as stream:
            first, lines = self.start, _lines_of(stream)
            for cells, start, stop in self._rows(lines, self.start):
                if len(cells) != self._width:
                    cells = self._fitted(cells, start)
                text = cells[self._text_at]
                if not text.strip() and is_blank(cells):
                    continue
                texts.append(text if text.isascii() else self._decode(text, start))
                edges += start, stop
                if stop - first + 64 * len(texts) >= BATCH_BYTES:
                    yield _batch(texts, edges, position_of(stream))
                    texts, edges, first = [], [], stop
        if texts:
            yield _batch(texts, edges, self.size)

    def parse(self, records: list[bytes], with_ids: bool) -> Records:
        rows = []
        for record in records:
            lines = [line.decode("latin-1") for line in record.splitlines(keepends=True)]
            rows.append(self._fitted(next(self._rows(lines, 0))[0], None))
        texts = [self._loosely(cells[self._text_at]) for cells in rows]
        if self._id_at is None or not with_ids:
            return Records.of(texts)
        return Records.of(texts, [self._loosely(cells[self._id_at]) for cells in rows])

    def _rows(self, lines: Iterable[str], offset: int) -> Iterator[tuple[list[str], int, int]]:
        """Give the cells of each row, with its first byte and the byte after it."""
        source, taken, separator = iter(lines), [], self._separator
        returned: deque[str] = deque()

        def feed() -> Iterator[str]:
            while line := returned.popleft() if returned else next(source, ""):
                taken.append(line)
                yield line

        dialect = {"delimiter": separator, "skipinitialspace": True}
        reader = csv.reader(feed(), strict=True, **dialect)  # type: ignore[arg-type]
        while True:
            try:
                cells = next(reader, None)
                if cells is None:
                    return
                # Many TSV files have no quoting, and a quote there is part of the text.
                if len(taken) > 1 and self._width > 1 and all(map(self._is_plain_tsv, taken)):
                    raise csv.Error
            except csv.Error:
                returned.extendleft(reversed(taken[1:]))
                cells = self._with_stray_quote(taken[0], offset)
                del taken[1:]
                reader = csv.reader(feed(), strict=True, **dialect)  # type: ignore[arg-type]
            size = len(taken[0]) if len(taken) == 1 else sum(map(len, taken))
            if size > _source.MAX_RECORD_BYTES:
                raise too_long(self.place(offset))
            yield cells, offset, offset + size
            offset += size
            taken.clear()

    def _is_plain_tsv(self, line: str) -> bool:
        return self._separator == "\t" and line.count("\t") == self._width - 1

    def _with_stray_quote(self, line: str, offset: int) -> list[str]:
        """Read a line that breaks the rules of quoting, if it can mean only one thing."""
        if len(line) > _source.MAX_RECORD_BYTES:
            raise too_long(self.place(offset))
        if self._is_plain_tsv(line):
            return line.rstrip("\r\n").split("\t")
        cells = next(csv.reader([line], delimiter=self._separator, skipinitialspace=True))
        if line.count('"') % 2 or len(cells) != self._width or cells[-1].endswith(("\r", "\n")):
            raise InputError(
                f"{self.place(offset)}: a quoted field is not closed, or goes on after its "
                'closing quote. Inside quotes, write a quote as "".'
            )
        return cells

    def _fitted(self, cells: list[str], offset: int | None) -> list[str]:
        """Bring a row to the width of the header. Only a scan, which has an offset, complains."""
        if self._width == 1:
            return [self._separator.join(cells)]
        if offset is not None and not is_blank(cells[self._width :]):
            raise InputError(
                f"{self.place(offset)}: the row has {len(cells)} fields, and the header has "
                f"{self._width}. Put quotes around a field that holds {self._separator!r}."
            )
        is_short = len(cells) < self._width and not is_blank(cells)
        if offset is not None and is_short and self._is_first("short row"):
            self.options.warn(
                f"{self.place(offset)} has fewer fields than the header. In such rows the last "
                "columns count as empty."
            )
        return cells + [""] * (self._width - len(cells))

    def _decode(self, cell: str, offset: int) -> str:
        content = cell.encode("latin-1")
        if self.encoding is None:
            text, is_guess = decode_guessing(content)
            if is_guess and self._is_first("encoding"):
                self.options.warn(guessed_encoding(self.place(offset)))
            return text
        try:
            return content.decode(self.encoding)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{self.place(offset)}: the text is not valid {self.encoding} ({error.reason}). "
                "Name the file's encoding with --encoding."
            ) from None

    def _loosely(self, cell: str) -> str:
        """Decode a cell without complaint."""
        if cell.isascii():
            return cell
        content = cell.encode("latin-1")
        return (
            content.decode(self.encoding, "replace")
            if self.encoding
            else decode_guessing(content)[0]
        )

    def _is_first(self, warning: str) -> bool:
        is_first = warning not in self._warned
        self._warned.add(warning)
        return is_first


def _lines_of(stream: IO[bytes]) -> Iterator[str]:
    text = io.TextIOWrapper(stream, "latin-1", newline="")  # type: ignore[type-var]
    return iter(partial(text.readline, _source.MAX_RECORD_BYTES + 1), "")


def _batch(texts: list[str | None], edges: list[int], position: int) -> Batch:
    records = Records.of(texts, spans=np.array(edges, dtype=np.int64).reshape(-1, 2))
    return Batch(lambda: records, edges[-1] - edges[0], position)
