"""The codes of a column's values, and the signs that a column has changed since ``fit``."""

import datetime as dt
import numbers
from itertools import islice
from typing import Any

import numpy as np

from sklearn_lsh.compression._values import key_of

#: Fewer rows than this may all be new by chance.
_MANY_ROWS = 10
#: A lone new value is not compared with more fitted ones than this, which would slow a query.
_FEW_VALUES = 1000


def look_up(mapping: dict[Any, int], values: list[Any], is_rounded: bool) -> np.ndarray:
    """Give the code of each value, or -1. The mapping's times may be rounded to microseconds."""
    if not set(map(type, values)) <= {str, int, float, bool, type(None)}:
        mapping = {key_of(value): code for value, code in mapping.items()}
        values = list(map(key_of, values))
        if is_rounded:
            values = [key if key in mapping else _rounded(key) for key in values]
    return np.array([mapping.get(value, -1) for value in values], dtype=np.int64)


def _rounded(key: Any) -> Any:
    is_time = (
        type(key) is tuple and len(key) == 2 and key[0] in (dt.date, dt.timedelta, dt.timezone)
    )
    return (key[0], key[1] // 1000 * 1000) if is_time else key


def _kind(value: Any) -> str:
    if isinstance(value, dt.date | np.datetime64):
        return "times with a zone" if getattr(value, "tzinfo", None) else "dates or times"
    if isinstance(value, numbers.Number):
        return "numbers"
    return "strings" if isinstance(value, str) else f"{type(value).__name__} values"


def _spelling(value: Any) -> Any:
    """Give what a value keeps through a CSV file, a change of case or a narrower float."""
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value)
    try:
        number = float(text)
    except ValueError:
        return text.strip().casefold().removesuffix(" 00:00:00")
    return number if number.is_integer() else f"{number:.6g}"


def _at_other_width(mapping: dict[Any, int], value: Any) -> float | None:
    """Give the fitted fraction that is ``value`` but for a cast between float32 and float64."""
    if type(value) is not float or not abs(value) < 2**23:  # Beyond, float32 has no fractions.
        return None
    narrow = np.float32(value)
    twin = float(str(narrow)) if float(narrow) == value else float(narrow)
    return twin if twin in mapping and not twin.is_integer() else None


def sign_of_change(
    mapping: dict[Any, int], values: list[Any], of_rows: np.ndarray, is_new: np.ndarray
) -> str | None:
    """Say how a column differs from the fitted one, if new values cannot explain that."""
    new = [value for value, flag in zip(values, is_new.tolist(), strict=True) if flag]
    all_new = len(new) == len(values) - (None in mapping and None in values)
    is_many = all_new and np.count_nonzero(is_new[of_rows]) >= _MANY_ROWS
    # The values are sorted by kind, so the ends show the kinds.
    ends = [v for v in (*islice(mapping, 1), *islice(reversed(mapping), 2)) if v is not None]
    kinds = set(map(_kind, ends))
    foreign = [value for value in new if value is not None and _kind(value) not in kinds]
    suspects = new if is_many or (all_new and len(mapping) <= _FEW_VALUES) else foreign
    known = {_spelling(value): value for value in mapping if value is not None} if suspects else {}
    for value in suspects:
        if value is not None and (spelling := _spelling(value)) in known:
            return f"holds {value!r} where fit saw {known[spelling]!r}"
    # Halves and whole numbers survive a cast, so such a column is not all new.
    for value in new[:_FEW_VALUES]:
        if (twin := _at_other_width(mapping, value)) is not None:
            return f"holds {value!r} where fit saw {twin!r}"
    if all_new and foreign and ends:
        return f"holds {_kind(foreign[0])} where fit saw {_kind(ends[0])}"
    return f"holds only values that fit did not see, such as {new[0]!r}" if is_many else None
