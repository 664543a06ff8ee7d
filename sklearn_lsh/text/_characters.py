"""From strings to one array of normalised code points, and the class of each code point."""

import threading
import unicodedata

import numpy as np

from sklearn_lsh._utils.rows import frozen, starts_of

OTHER, WORD, SPACE = 0, 1, 2

# Classifying all of Unicode takes a while, so pages of 256 code points are done as they come up.
_CLASSES = np.zeros(0x110000, dtype=np.uint8)
_DONE = np.zeros(0x1100, dtype=bool)
_LOCK = threading.Lock()


def _classify(character: str) -> int:
    if character == "_" or unicodedata.category(character)[0] in "LNM":
        return WORD
    return SPACE if character.isspace() else OTHER


def classes_for(code_points: np.ndarray) -> np.ndarray:
    """Give a table from code point to class that is right for at least these code points."""
    needed = np.zeros_like(_DONE)
    needed[0] = True
    if code_points.dtype != np.uint8:
        needed[code_points[code_points > 255] >> 8] = True
    with _LOCK:
        for page in np.flatnonzero(needed & ~_DONE).tolist():
            members = range(256 * page, 256 * page + 256)
            _CLASSES[members.start : members.stop] = [_classify(chr(point)) for point in members]
            _DONE[page] = True
    return frozen(_CLASSES)


def code_points(texts: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Join texts into uint8 if all are ASCII, else uint32, and give the offset of each."""
    starts = starts_of(np.fromiter(map(len, texts), dtype=np.int64, count=len(texts)))
    joined = "".join(texts)
    if joined.isascii():
        return np.frombuffer(joined.encode("ascii"), dtype=np.uint8), starts
    return np.frombuffer(joined.encode("utf-32-le", "surrogatepass"), dtype="<u4"), starts
