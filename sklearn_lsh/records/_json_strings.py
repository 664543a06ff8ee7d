"""The string under one key of many JSON objects, copied out in one pass that checks their syntax.

The kernel accepts nothing that Python's parser would refuse, UTF-8 aside, and leaves whatever is
unusual to that parser. Strings are searched 32 bytes at a time for quotes and backslashes.
"""

from typing import Any

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import inline, kernel
from sklearn_lsh._utils.rows import frozen

_LANES = 32
_QUOTE, _BACKSLASH, _COMMA, _COLON, _MINUS, _ZERO = b'"\\,:-0'
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY = b"{}[]"
_POINT, _PLUS, _SMALL_E, _SMALL_U = b".+eu"
#: The first four bytes of each word that is a value, as a little-endian number.
_NULL, _TRUE, _FALSE, _NAN = (
    int.from_bytes(word, "little") for word in (b"null", b"true", b"fals", b"NaN")
)
#: What may come next.
_VALUE, _KEY, _AFTER_KEY, _AFTER_VALUE = range(4)
_MOST_DEPTH = 62

_UNESCAPED = np.zeros(256, dtype=np.uint8)
_UNESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
#: Any other byte makes a number of four digits negative.
_HEX = np.full(256, -(2**16), dtype=np.int64)
_HEX[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


@inline
def _code_unit(content: np.ndarray, at: int, end: int) -> int:
    """Read an escape of four hexadecimal digits, or give a negative number."""
    if at + 6 > end or content[at] != _BACKSLASH or content[at + 1] != _SMALL_U:
        return -1
    unit = 0
    for i in range(at + 2, at + 6):
        unit = 16 * unit + _HEX[content[i]]
    return unit


@inline
def _put_utf8(point: int, out: np.ndarray, size: int) -> int:
    n_more = int(point >= 0x80) + int(point >= 0x800) + int(point >= 0x10000)
    out[size] = point >> 6 * n_more | (0xFF80 >> n_more & 0xFF if n_more else 0)
    for i in range(1, n_more + 1):
        out[size + i] = 0x80 | point >> 6 * (n_more - i) & 63
    return size + n_more + 1


@inline
def _unescape(content: np.ndarray, at: int, end: int, out: np.ndarray, size: int) -> Any:
    """Append a string to ``out``. Give the place after it, or -1, and the new size."""
    while at < end:
        if at + _LANES < end:
            lanes = simd.load(content, at, _LANES)
            simd.store(out, size, lanes)
            found = simd.equal(lanes, simd.splat(_QUOTE, lanes))
            found |= simd.equal(lanes, simd.splat(_BACKSLASH, lanes))
            marks = simd.at_most(found, simd.splat(0xFF, lanes))
            run = simd.lowest_bit(np.uint64(marks | 1 << _LANES))
            at, size = at + run, size + run
            if not marks:
                continue
        byte = content[np.uint64(at)]
        if byte == _QUOTE:
            return at + 1, size
        plain = _UNESCAPED[content[np.uint64(min(at + 1, end - 1))]]
        if byte != _BACKSLASH:
            out[np.uint64(size)] = byte
            at, size = at + 1, size + 1
        elif plain:
            out[np.uint64(size)] = plain
            at, size = at + 2, size + 1
        else:
            point, at = _code_unit(content, at, end), at + 6
            low = _code_unit(content, at, end)
            if point >> 10 == 0x36 and low >> 10 == 0x37:  # A pair of surrogates.
                point, at = 0x10000 + ((point & 0x3FF) << 10 | low & 0x3FF), at + 6
            if point < 0 or point >> 11 == 0x1B:
                break
            size = _put_utf8(point, out, size)
    return -1, size


@inline
def _after_digits(content: np.ndarray, first: int, end: int) -> int:
    """Give the place after some digits, or one past the end if there are none."""
    at = first
    while at < end and _ZERO <= content[at] <= _ZERO + 9:
        at += 1
    return at if at > first else end + 1


@inline
def _after_number(content: np.ndarray, at: int, end: int) -> int:
    at += content[at] == _MINUS
    at = at + 1 if at < end and content[at] == _ZERO else _after_digits(content, at, end)
    if at < end and content[at] == _POINT:
        at = _after_digits(content, at + 1, end)
    if at + 1 < end and content[at] | 32 == _SMALL_E:
        has_sign = (content[at + 1] == _PLUS) | (content[at + 1] == _MINUS)
        at = _after_digits(content, at + 1 + has_sign, end)
    return at


@inline
def _after_scalar(content: np.ndarray, at: int, end: int) -> Any:
    """Give the place after a word or a number, or one past the end, and whether it is missing."""
    word: Any = 0
    for i in range(min(4, end - at)):
        word |= np.int64(content[at + i]) << 8 * i
    if word in (_NULL, _TRUE):
        return at + 4, word == _NULL
    if word == _FALSE and at + 4 < end and content[at + 4] == _SMALL_E:
        return at + 5, False
    if word & 0xFFFFFF == _NAN:
        return at + 3, True
    return _after_number(content, at, end), False


@kernel
def _copy_strings(
    content: np.ndarray,
    spans: np.ndarray,
    key: np.ndarray,
    out: np.ndarray,
    starts: np.ndarray,
    has_key: np.ndarray,
) -> bool:
    """Write record ``i``'s string to ``out[starts[i]:starts[i + 1]]``, or give False.

    Every string is written there, and only the wanted one stays. Bit ``d`` of ``objects`` tells
    whether the ``d``-th innermost open value is an object.
    """
    size = np.int64(0)
    for record in range(len(spans)):
        at, end = spans[record, 0], spans[record, 1]
        state, depth, objects, is_wanted, may_close = _VALUE, 0, 0, False, False
        while at < end:
            byte, at = content[np.uint64(at)], at + 1
            if byte in (32, 10, 13, 9):
                continue
            if may_close and depth and byte == (_CLOSE_OBJECT if objects & 1 else _CLOSE_ARRAY):
                state, depth, objects = _AFTER_VALUE, depth - 1, objects >> 1
            elif state == _AFTER_VALUE and depth and byte == _COMMA:
                state, may_close = _KEY if objects & 1 else _VALUE, False
            elif state == _AFTER_KEY and byte == _COLON:
                state = _VALUE
            elif state <= _KEY and depth and byte == _QUOTE:
                at, stop = _unescape(content, at, end, out, size)
                if at < 0:
                    return False
                if state == _VALUE:
                    size = stop if is_wanted else size
                    state, is_wanted, may_close = _AFTER_VALUE, False, True
                    continue
                state, is_wanted = _AFTER_KEY, depth == 1 and stop - size == len(key)
                for i in range(len(key) if is_wanted else 0):
                    is_wanted &= out[size + i] == key[i]
                if is_wanted:  # Of a key that is repeated, the last value counts.
                    size, has_key[record] = starts[record], True
                may_close = False
            elif state != _VALUE or (not depth and byte != _OPEN_OBJECT):
                return False
            elif byte in (_OPEN_OBJECT, _OPEN_ARRAY):
                if is_wanted or depth == _MOST_DEPTH:
                    return False
                depth, objects = depth + 1, 2 * objects + (byte == _OPEN_OBJECT)
                state, may_close = _KEY if byte == _OPEN_OBJECT else _VALUE, True
            else:
                at, is_missing = _after_scalar(content, at - 1, end)
                if is_wanted and not is_missing:
                    return False
                state, is_wanted, may_close = _AFTER_VALUE, False, True
        if depth or state != _AFTER_VALUE:
            return False
        starts[record + 1] = size
    return True


def strings_under(
    key: str, content: Any, spans: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Give the strings' bytes, where each starts, and which records have the key, or else None.

    A string that is missing or null is empty.
    """
    out = np.empty(len(content) + _LANES, dtype=np.uint8)
    starts, has_key = np.zeros(len(spans) + 1, dtype=np.int64), np.zeros(len(spans), dtype=bool)
    codes, name = (
        frozen(np.frombuffer(own, np.uint8))
        for own in (content, key.encode(errors="surrogatepass"))
    )
    if not _copy_strings(codes, frozen(spans, np.int64), name, out, starts, has_key):
        return None
    return out[: starts[-1]], starts, has_key
