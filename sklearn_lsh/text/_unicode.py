"""Unicode normalisation (UAX #15), and the properties that ``unicodedata`` does not give.

Stored columns depend on these ranges, so they may never change.
"""

import functools
import re
import unicodedata
from dataclasses import dataclass

#: Default_Ignorable_Code_Point, without U+200B and U+200C, which separate words.
INVISIBLE = re.compile(
    "[\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200d-\u200f\u202a-\u202e"
    "\u2060-\u206f\u3164\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufff8\U0001bca0-\U0001bca3"
    "\U0001d173-\U0001d17a\U000e0000-\U000e0fff]"
)
#: The blocks of the scripts that put nothing between words.
UNSPACED = re.compile(
    "[\u0e00-\u0eff"  # Thai, Lao
    "\u1000-\u109f\ua9e0-\ua9ff\uaa60-\uaa7f"  # Myanmar
    "\u1780-\u17ff"  # Khmer
    "\u1950-\u19df\u1a20-\u1aaf\uaa80-\uaadf\U00011700-\U0001174f"  # The Tai scripts, Ahom
    "\u1b00-\u1b7f\ua980-\ua9df"  # Balinese, Javanese
    "\u3005-\u3007\u3021-\u3029\u3031-\u3035\u3038-\u303c"  # Ideographic marks and numerals
    "\u3040-\u30ff\u31f0-\u31ff\uff66-\uff9f\U0001aff0-\U0001b16f"  # Kana
    "\u3100-\u312f\u31a0-\u31bf"  # Bopomofo
    "\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"  # Han
    "\ua000-\ua48f"  # Yi
    "\U00016fe0-\U00018d7f\U0001b170-\U0001b2ff]"  # Tangut, Khitan, Nushu
)


def _without_accents(text: str) -> str:
    """Drop what CountVectorizer drops: whatever has a combining class, once decomposed."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


@functools.cache
def _second_halves() -> frozenset[int]:
    """List the code points that compose with the one before (NFC_Quick_Check=Maybe, and a few)."""
    pairs = map(str.split, filter(None, map(unicodedata.decomposition, map(chr, range(0x20000)))))
    seconds = (int(pair[1], 16) for pair in pairs if len(pair) == 2 and pair[0][0] != "<")
    return frozenset([*seconds, *range(0x1161, 0x1176), *range(0x11A8, 0x11C3)])  # And Hangul.


def _is_boundary(text: str) -> bool:
    """Tell whether normalisation never moves or merges anything across the start of a text."""
    first = unicodedata.normalize("NFKD", text)[:1]
    if first < "\u0300":  # The first combining mark.
        return bool(first)
    return not unicodedata.combining(first) and ord(first) not in _second_halves()


@dataclass(frozen=True)
class Normaliser:
    """Brings the forms of one text to one string."""

    lowercase: bool
    strip_accents: bool
    strip_invisible: bool

    def _stages(self, text: str) -> tuple[str, str, str]:
        """Give each form of the text that gets normalised."""
        visible = INVISIBLE.sub("", text) if self.strip_invisible else text
        folded = unicodedata.normalize("NFKC", visible)
        folded = folded.casefold() if self.lowercase else folded
        return visible, folded, _without_accents(folded) if self.strip_accents else folded

    def __call__(self, text: str) -> str:
        """Give the normal form."""
        return unicodedata.normalize("NFKC", self._stages(text)[-1])

    def starts_afresh(self, character: str) -> bool:
        """Tell whether a text can be cut before this character, and normalised in parts."""
        return all(map(_is_boundary, set(self._stages(character))))
