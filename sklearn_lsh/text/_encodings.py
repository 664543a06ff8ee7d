"""The one decoder of text, for documents in Python and for the command's files.

Only the standard library is imported, as the command checks its files before it loads the engine.
"""

import codecs
import re

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_MARKS = {"\ufeff".encode(encoding): encoding for encoding in (*WIDE, "utf-8")}
_SYNTAX = '\t\n\r ",;|{}:'
#: The control characters that text does not hold, apart from a stray one.
_CONTROLS = bytes([*range(8), *range(14, 27), *range(28, 32)])
_KANA = re.compile("[\u3041-\u30fa]{2}")


def marked_encoding(head: bytes) -> str | None:
    """Give the encoding that a byte-order mark names."""
    return next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)


def detect_encoding(head: bytes, given: str | None) -> str | None:
    """Give the encoding that the first bytes show, or else the given one, or None."""
    if marked := marked_encoding(head):
        return marked
    name = given and codecs.lookup(given).name.removesuffix("-sig")
    if name in (None, "utf-16", "utf-32"):
        return _unmarked_wide(head) or (name and f"{name}-le")
    return name


def _unmarked_wide(head: bytes) -> str | None:
    """Spot UTF-16 and UTF-32 by their zero bytes: read rightly, they have no control character."""
    if 48 * head.count(0) <= len(head):
        return None
    for encoding in WIDE:
        text = head[: len(head) // 4 * 4].decode(encoding, "replace")[:-1]
        has_syntax = 48 * sum(map(text.count, _SYNTAX)) > len(text)
        if has_syntax and not any(c == "\ufffd" or (c < " " and not c.isspace()) for c in text):
            return encoding
    return None


def decode(content: bytes, encoding: str, errors: str = "strict") -> str:
    """Decode a whole text. A byte-order mark overrules the encoding, and is dropped."""
    if marked := marked_encoding(content):
        return content.decode(marked, errors).removeprefix("\ufeff")
    return content.decode(encoding, errors)


def decode_guessing(content: bytes) -> tuple[str, bool]:
    """Decode UTF-8 or, failing that, Windows-1252; tell whether it was the second."""
    try:
        return content.decode(), False
    except UnicodeDecodeError:
        return content.decode("cp1252", "surrogateescape"), True


def is_shift_jis(content: bytes) -> bool:
    """Spot Japanese in Windows' encoding, by kana whose bytes no Western text has in a row."""
    if not decode_guessing(content)[1]:
        return False
    try:
        return bool(_KANA.search(content.decode("cp932")))
    except UnicodeDecodeError:
        return False


def extends_ascii(encoding: str) -> bool:
    """Tell whether separators and quotes have their ASCII bytes, and line ends those alone."""
    has_shifts = encoding.startswith(("iso2022", "utf-7", "hz"))
    return not has_shifts and _SYNTAX.encode(encoding) == _SYNTAX.encode()


def hides_ascii(encoding: str) -> bool:
    """Tell whether the second byte of a character can be that of a bar, a brace or a backslash."""
    return any("\\" not in bytes([lead, 92]).decode(encoding, "replace") for lead in b"\x95\xb3")


def is_binary(head: bytes) -> bool:
    """Tell whether the first bytes of a file that is not in one of ``WIDE`` are no text."""
    count = len(head) - len(head.translate(None, _CONTROLS))
    return count > 2 and 48 * count > len(head)


def is_full_of_nuls(text: str) -> bool:
    """Spot unmarked UTF-16, which often passes for UTF-8 and would be read as single letters.

    Half of it is NUL in Latin script. In Cyrillic or Arabic, only spaces and punctuation give one.
    """
    count = text.count("\0")
    return 8 * count > len(text) or (count > 2 and 48 * count > len(text))
