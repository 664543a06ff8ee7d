"""Files with the text of one record on each line."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from sklearn_lsh.records._line_file import Frame, LineFile, split_line_end
from sklearn_lsh.records._marks import Mark, as_cells
from sklearn_lsh.records._options import InputError
from sklearn_lsh.records._source import Batch, Records, batch_slices


class PlainLines(LineFile):
    """Blank lines are no records. Marks follow a line's text, each after a tab."""

    def scan(self) -> Iterator[Batch]:
        for frame in self.line_frames():
            is_one_line = frame.offset == self.start and not frame.content.count(b"\n", 0, -1)
            if is_one_line and frame.content.count(b"\r") > 1:
                raise InputError(f"{self.path} ends its lines with a carriage return alone.")
            for part in batch_slices(sizes := frame.spans[:, 1] - frame.spans[:, 0]):
                parse = partial(self._parse_all, frame, frame.spans[part])
                yield Batch(parse, int((sizes[part] + 64).sum()), frame.position)

    def _parse_all(self, frame: Frame, spans: np.ndarray) -> Records:
        texts = [
            self._text(frame.content[start:stop], frame.offset + start)
            for start, stop in spans.tolist()
        ]
        return Records.of(texts, spans=spans + frame.offset)

    def parse(self, records: list[bytes], with_ids: bool) -> Records:
        return Records.of([self._text(record, None) for record in records])

    def _text(self, line: bytes, offset: int | None) -> str:
        return self.decoded(line.rstrip(b"\r\n"), offset, self.encoding).removeprefix("\ufeff")

    def _marked(self, record: bytes, mark: Mark) -> bytes:
        text, end = split_line_end(record)
        cells = "".join("\t" + re.sub("[\t\r\n]", " ", cell) for cell in as_cells(mark))
        return text + cells.encode(self.encoding or "utf-8", "backslashreplace") + end

    def count_in(self, path: str, is_marked: bool) -> int:
        return sum(len(frame.spans) for frame in self._moved_to(path).line_frames())
