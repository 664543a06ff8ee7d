"""The clusters as they are printed, each duplicate with the place where it differs."""

import re
from difflib import SequenceMatcher

import numpy as np

from sklearn_lsh.cli._terminal import printable
from sklearn_lsh.dedup.streaming._report import Name, Names
from sklearn_lsh.records._marks import name_as_text

#: The characters of an excerpt, those of them before a difference, and those compared for it.
_WIDTH, _CONTEXT, _COMPARED = 80, 24, 400
#: A word or a sign with the space after it. In scripts without spaces, each character is a word.
_WORD = re.compile(r"(?:[^\W\u0e00-\u0eff\u3000-\u9fff]+|\S) ?")


def print_clusters(names: Names, is_against: bool, shows_differences: bool) -> None:
    """Print each kept record, and below it those that would be removed."""
    current = None
    for removed, kept, matched, similarity in names.removals(by_cluster=True):
        if kept.number != current:
            print("\n" * (current is not None), end="")
            print(f"{'match' if is_against else 'keep '}  {_label(kept)}{_excerpt(names, kept)}")
            current = kept.number
        through = "" if matched.number == current else f" (like {_label(matched)})"
        shown = min(similarity, 0.999) if similarity < 1 else 1  # Only equal sets show as 1.000.
        other = matched if shows_differences and similarity < 1 else None
        print(f"{shown:.3f}  {_label(removed)}{through}{_excerpt(names, removed, other)}")
    print("\n" * (current is not None), end="")


def _label(name: Name) -> str:
    return printable(name_as_text(name.shown))


def _excerpt(names: Names, name: Name, other: Name | None = None) -> str:
    if name.place.row is None:
        return ""
    text = names.text(name)
    shown = other and difference(_spaced(names.text(other)), _spaced(text))
    return f"  {printable(shown or _spaced(text[: 100 * _WIDTH])[:_WIDTH])}"


def _spaced(text: str) -> str:
    return " ".join(text.split())


def difference(old: str, new: str) -> str | None:
    """Show the first words that differ as Git's word diff does: [-only in old-]{+only in new+}."""
    if start := max(_shared_start(old, new) - _CONTEXT, 0):
        start = new.find(" ", start, start + _CONTEXT) + 1 or start
    ones, others = (_WORD.findall(f"{text[start : start + _COMPARED]} ") for text in (old, new))
    keys = ([word.strip() for word in words] for words in (ones, others))
    shown, has_changes = "…" * (start > 0), False
    for tag, low, high, first, last in SequenceMatcher(None, *keys, autojunk=False).get_opcodes():  # type: ignore[call-overload,misc]
        gone, come = "".join(ones[low:high]), "".join(others[first:last])
        if tag == "equal":
            shown += come[: max(_WIDTH - len(shown), 0)]
        else:
            shown += " " * (low > 0 and ones[low - 1].endswith(" ") and not shown.endswith(" "))
            shown += (
                _cut("[-", gone, "-]") + _cut("{+", come, "+}") + " " * (come or gone).endswith(" ")
            )
            has_changes = True
        if len(shown) >= _WIDTH:
            break
    return shown.rstrip() if has_changes else None


def _shared_start(old: str, new: str) -> int:
    size = min(len(old), len(new))
    codes = (np.frombuffer(t[:size].encode("utf-32-le", "surrogatepass"), "u4") for t in (old, new))
    return int(np.append(np.not_equal(*codes), True).argmax())


def _cut(opening: str, words: str, closing: str) -> str:
    words = words.strip()
    return words and f"{opening}{words[: _WIDTH // 2]}{'…' * (len(words) > _WIDTH // 2)}{closing}"
