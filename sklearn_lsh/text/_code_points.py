"""Texts as one array of code points, from Python strings or from UTF-8."""

from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.columns import Utf8
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.rows import frozen, starts_of

#: Marks the encoding at the start of a text, and is no part of it.
BYTE_ORDER_MARK = 0xFEFF


class Texts(NamedTuple):
    """Text ``i`` is ``points[starts[i]:starts[i + 1]]``: uint8 if all is ASCII, else uint32."""

    points: np.ndarray
    starts: np.ndarray

    @property
    def is_ascii(self) -> bool:
        return self.points.itemsize == 1

    def between(self, first: int, last: int) -> str:
        """Give a stretch of the code points as a string."""
        codec = "ascii" if self.is_ascii else "utf-32-le"
        return self.points[first:last].tobytes().decode(codec, "surrogatepass")

    def opening(self, number: int, length: int) -> str:
        """Give the first characters of one text."""
        first, last = self.starts[number : number + 2].tolist()
        return self.between(first, min(last, first + length))

    def middle(self, number: int, length: int) -> str:
        """Give the characters around the middle of one text."""
        first, last = self.starts[number : number + 2].tolist()
        first = max(first, (first + last - length) // 2)
        return self.between(first, min(last, first + length))


def from_strings(strings: list[str]) -> Texts:
    """Join Python strings."""
    starts = starts_of(np.fromiter(map(len, strings), dtype=np.int64, count=len(strings)))
    joined = "".join(strings)
    if joined.isascii():
        return Texts(np.frombuffer(joined.encode("ascii"), dtype=np.uint8), starts)
    return Texts(np.frombuffer(joined.encode("utf-32-le", "surrogatepass"), dtype="<u4"), starts)


@kernel
def _decode(
    data: np.ndarray, data_starts: np.ndarray, points: np.ndarray, starts: np.ndarray
) -> bool:
    """Decode each string, and tell whether all are well formed."""
    out = 0
    is_bad: Any
    for document in range(len(starts) - 1):
        at, end = data_starts[document], data_starts[document + 1]
        while at < end:
            point = np.int64(data[np.uint64(at)])
            if point < 0x80:
                run = 1
                points[np.uint64(out)] = point
                if at + 32 <= end:
                    # Widen 32 bytes, and keep those before the first that is not ASCII.
                    lanes = simd.load(data, at, 32)
                    simd.store(points, out, simd.resize(lanes, points))
                    high = simd.at_most(lanes, simd.splat(0xFF, lanes))  # Negative, if signed.
                    run = simd.lowest_bit(np.uint64(high | 1 << 32))
                at, out = at + run, out + run
                continue
            if point < 0xE0 and at + 2 <= end:
                second = np.int64(data[np.uint64(at + 1)]) ^ 0x80
                is_bad = (point < 0xC2) | (second > 63)
                point, at = (point & 31) << 6 | second, at + 2
            elif point < 0xF0 and at + 3 <= end:
                second = np.int64(data[np.uint64(at + 1)]) ^ 0x80
                third = np.int64(data[np.uint64(at + 2)]) ^ 0x80
                point, at = (point & 15) << 12 | second << 6 | third, at + 3
                is_bad = (second | third > 63) | (point < 0x800) | (point >> 11 == 0x1B)
            elif at + 4 <= end:
                point, is_bad = point & 15, False
                for i in range(1, 4):
                    following = np.int64(data[np.uint64(at + i)]) ^ 0x80
                    point, is_bad = point << 6 | following, is_bad | (following > 63)
                is_bad, at = is_bad | (point < 0x10000) | (point > 0x10FFFF), at + 4
            else:
                is_bad = True
            if is_bad:
                return False
            points[np.uint64(out)] = point
            out += 1
        starts[document + 1] = out
    return True


def from_utf8(strings: Utf8, decode_error: str = "strict") -> Texts:
    """Read Arrow's strings. ASCII is not even copied."""
    data = frozen(strings.data)
    if data.max(initial=0) < 0x80:
        return Texts(data, strings.starts)
    points, starts = np.empty(len(data), dtype=np.uint32), np.zeros_like(strings.starts)
    if _decode(data, strings.starts, points, starts):
        return Texts(frozen(points[: starts[-1]]), starts)
    parts = np.split(data, strings.starts[1:-1])
    try:
        return from_strings([part.tobytes().decode("utf-8", decode_error) for part in parts])
    except UnicodeDecodeError as error:
        near = error.object[max(error.start - 20, 0) : error.end + 20]
        raise ValueError(
            f"The column's type says UTF-8, but it holds {near!r}. Cast it to binary and set "
            "encoding, or set decode_error to 'replace'."
        ) from error
