"""One JSON array of objects, which is cut into its records without being parsed.

As in Langdale and Lemire, "Parsing Gigabytes of JSON per Second", whole blocks are searched for
quotes and braces. A brace counts if an even number of quotes stand before it.
"""

import re
from collections.abc import Iterator

import numpy as np

from sklearn_lsh.records import _source
from sklearn_lsh.records._json import JsonRecords
from sklearn_lsh.records._line_file import Frame, position_of
from sklearn_lsh.records._options import InputError
from sklearn_lsh.records._source import BATCH_BYTES, too_long
from sklearn_lsh.text._encodings import hides_ascii

_OPENING, _BETWEEN = re.compile(rb"\s*\[\s*"), re.compile(rb"\s*,\s*")


class JsonArray(JsonRecords):
    """A record's span is its object, without the comma."""

    def frames(self) -> Iterator[Frame]:
        if self.encoding and hides_ascii(self.encoding):
            raise InputError(f"{self.path}: convert a JSON array in {self.encoding} to UTF-8.")
        offset, content = self.start, bytearray()
        with self.open(offset) as stream:
            # What is left over is searched again, so the reads grow with a long record.
            while more := stream.read(max(BATCH_BYTES, len(content) // 2)):
                content += more
                del more
                spans = _object_spans(content)
                if (spans[0, 1] if len(spans) else len(content)) > _source.MAX_RECORD_BYTES:
                    raise too_long(self.place(offset))
                if len(spans):
                    size = int(spans[-1, 1])
                    rest = content[size:]
                    del content[size:]
                    self._blank_gaps(content, spans, offset)
                    yield Frame(content, spans, offset, position_of(stream))
                    offset, content = offset + size, rest
        if b"".join(content.split()) != (b"[]" if offset == self.start else b"]"):
            raise self._not_an_array(offset + len(content) - len(content.lstrip(b", \t\r\n")))

    def _blank_gaps(self, content: bytearray, spans: np.ndarray, offset: int) -> None:
        """Check what stands before each object, and put spaces there."""
        expected = _OPENING if offset == self.start else _BETWEEN
        for start, stop in zip([0, *spans[:-1, 1].tolist()], spans[:, 0].tolist(), strict=True):
            if not expected.fullmatch(content, start, stop):
                raise self._not_an_array(offset + start)
            content[start:stop], expected = b" " * (stop - start), _BETWEEN

    def _not_an_array(self, offset: int) -> InputError:
        return InputError(
            f"{self.place(offset)}: the file must be one whole JSON array of objects, and here it "
            "holds something else, or is cut short."
        )

    def _cuts(self, keep: np.ndarray) -> np.ndarray:
        """A record takes the comma before it along, or the one after it if none stays before."""
        spans, rows = self._spans_of(slice(None)), np.flatnonzero(~keep)
        is_leading = rows == np.arange(len(rows))
        nexts = np.append(spans[1:, 0], spans[-1:, 1])
        starts = np.where(is_leading, spans[rows, 0], spans[rows - 1, 1])
        return np.column_stack([starts, np.where(is_leading, nexts[rows], spans[rows, 1])])


def _object_spans(content: bytearray) -> np.ndarray:
    """Give the outermost objects that are whole. ``content`` starts outside any."""
    codes = np.frombuffer(content, dtype=np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    # A quote is escaped if an odd number of backslashes stand before it.
    is_escaped, unsure, back = np.zeros(len(quotes), dtype=bool), np.arange(len(quotes)), 1
    while len(unsure := unsure[codes[np.maximum(quotes[unsure] - back, 0)] == ord("\\")]):
        is_escaped[unsure] ^= True
        unsure, back = unsure[quotes[unsure] > back], back + 1
    braces = np.flatnonzero((codes == ord("{")) | (codes == ord("}")))
    braces = braces[quotes[~is_escaped].searchsorted(braces) % 2 == 0]
    opens = codes[braces] == ord("{")
    depths = np.cumsum(np.where(opens, 1, -1))
    starts, stops = braces[opens & (depths == 1)], braces[~opens & (depths == 0)] + 1
    return np.column_stack([starts[: len(stops)], stops])
