"""Small immutable values of other packages, such as the dates that a column has as categories."""

import importlib
import sys
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple


class Record(NamedTuple):
    """A class, how to take an instance apart, and the class method that undoes it, if any."""

    module: str
    name: str
    parts: Callable[[Any], Sequence[Any]]
    maker: str = ""

    def make(self, parts: Sequence[Any]) -> Any:
        """Put an instance together."""
        cls = getattr(importlib.import_module(self.module), self.name)
        return (getattr(cls, self.maker) if self.maker else cls)(*parts)


def _iso(value: Any) -> list[str]:
    return [value.isoformat()]


_STEPS = attrgetter("start", "stop", "step")

#: By the tag that each has in a file.
RECORDS = {
    "slice": Record("builtins", "slice", _STEPS),
    "range": Record("builtins", "range", _STEPS),
    "fraction": Record("fractions", "Fraction", attrgetter("numerator", "denominator")),
    "decimal": Record("decimal", "Decimal", lambda value: [str(value)]),
    "date": Record("datetime", "date", _iso, "fromisoformat"),
    "time": Record("datetime", "time", _iso, "fromisoformat"),
    "datetime": Record("datetime", "datetime", _iso, "fromisoformat"),
    "timedelta": Record("datetime", "timedelta", attrgetter("days", "seconds", "microseconds")),
    "pandas.Timestamp": Record("pandas", "Timestamp", _iso),
    "pandas.Timedelta": Record("pandas", "Timedelta", lambda value: [value.to_timedelta64()]),
    "pandas.Period": Record("pandas", "Period", lambda value: [str(value), value.freqstr]),
    "pandas.Interval": Record("pandas", "Interval", attrgetter("left", "right", "closed")),
}


def tag_of(kind: type) -> str | None:
    """Give the tag of exactly this class, without importing anything."""
    for tag, record in RECORDS.items():
        if kind is getattr(sys.modules.get(record.module), record.name, None):
            return tag
    return None
