"""The reads of FASTQ (Cock, Fields, Goto, Heuer and Rice, "The Sanger FASTQ File Format").

Reads and qualities may wrap, and a line of qualities may start with "@" or "+". So only their
number tells where the qualities end. Joined files may mix FASTQ and FASTA records.
"""

import numpy as np

from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import frozen
from sklearn_lsh.text._code_points import BYTE_ORDER_MARK, Texts

_AT, _PLUS, _HEADER, _COMMENT, _BLANK, _LINE_FEED, _RETURN = b"@+>; \n\r"


@inline
def _next_visible(points: np.ndarray, at: int, end: int) -> int:
    while at < end and (points[at] <= _BLANK or points[at] == BYTE_ORDER_MARK):
        at += 1
    return at


@inline
def _line(points: np.ndarray, at: int, end: int) -> tuple[int, int]:
    """Give the end of a line, and the number of its characters that are not blank."""
    count = 0
    while at < end and points[np.uint64(at)] != _LINE_FEED and points[np.uint64(at)] != _RETURN:
        count += points[np.uint64(at)] > _BLANK
        at += 1
    return at, count


@kernel
def _has_title_mark(points: np.ndarray) -> bool:
    found = False
    for i in range(len(points)):  # With no early exit, this vectorises.
        found |= points[i] == _AT
    return found


@inline
def _next_title(points: np.ndarray, at: int, end: int) -> int:
    """Pass comments and FASTA records, or all of a bare sequence."""
    at = _next_visible(points, at, end)
    if at < end and points[at] != _AT and points[at] != _HEADER and points[at] != _COMMENT:
        return end
    while at < end and points[at] != _AT:
        at = _next_visible(points, _line(points, at, end)[0], end)
    return at


@kernel
def _to_fasta(
    points: np.ndarray, starts: np.ndarray, out: np.ndarray, out_starts: np.ndarray
) -> int:
    """Give -1, or where the first broken record starts. What is not FASTQ is copied."""
    length = 0
    for document in range(len(starts) - 1):
        at, end = starts[document], starts[document + 1]
        while at < end:
            record, owed = _next_title(points, at, end), 0
            for i in range(at, record):
                out[np.uint64(length + i - at)] = points[np.uint64(i)]
            length, at = length + record - at, record
            if at == end:
                break
            if end - at < 2:
                return record
            if length > out_starts[document]:  # The title, of "@" and a line end, leaves room.
                out[length], out[length + 1] = _HEADER, _LINE_FEED
                length += 2
            at = _next_visible(points, _line(points, at, end)[0], end)
            while at < end and points[at] != _PLUS and points[at] != _AT:
                stop, count = _line(points, at, end)
                for i in range(at, stop):
                    out[np.uint64(length + i - at)] = points[np.uint64(i)]
                length, owed = length + stop - at, owed + count
                at = _next_visible(points, stop, end)
            if at == end or points[at] != _PLUS:
                return record
            at = _next_visible(points, _line(points, at, end)[0], end)
            while at < end and owed > 0:
                stop, count = _line(points, at, end)
                at, owed = _next_visible(points, stop, end), owed - count
            if owed or (at < end and points[at] != _AT and points[at] != _HEADER):
                return record
        out_starts[document + 1] = length
    return -1


def without_qualities(texts: Texts) -> Texts:
    """Turn FASTQ into FASTA, since quality scores can look like bases."""
    if not _has_title_mark(texts.points):
        return texts
    points, starts = np.empty_like(texts.points), np.zeros_like(texts.starts)
    if (broken := _to_fasta(*texts, points, starts)) >= 0:
        end = texts.starts[np.searchsorted(texts.starts, broken, side="right")]
        title = texts.between(broken, min(broken + 60, end)).splitlines()[0]
        raise ValueError(
            f"The FASTQ record {title!r} does not have four lines, or their wrapped form: a title, "
            "the read, '+', and one quality for each base. The file is cut short, damaged or of "
            "another format; fetch it again, or convert it to FASTA."
        )
    return Texts(frozen(points[: starts[-1]]), starts)
