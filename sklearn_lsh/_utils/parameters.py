"""Checks of single parameters. Unlike ``check_scalar`` they refuse NaN and booleans."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np


def _is_number(value: Any, kind: type) -> bool:
    if type(value) is int or type(value) is float:  # Far quicker than asking an abstract class.
        return type(value) is int or kind is numbers.Real
    return isinstance(value, kind) and not isinstance(value, bool)


def is_integer(value: Any) -> bool:
    """Tell an integer of any type from everything else, booleans included."""
    return _is_number(value, numbers.Integral)


def check_integer(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """Return ``value`` if it is an integer from ``low`` to ``high``."""
    if is_integer(value) and low <= value and (high is None or value <= high):
        return int(value)
    allowed = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise ValueError(f"{name} must be an integer {allowed}; got {value!r}.")


def check_real(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, ends: str = "[]"
) -> float:
    """Return ``value`` if it lies in an interval, whose ``ends`` are brackets such as "(]"."""
    if _is_number(value, numbers.Real):
        above = value >= low if ends[0] == "[" else value > low
        below = value <= high if ends[1] == "]" else value < high
        if above and below:
            return float(value)
    raise ValueError(
        f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}; got {value!r}."
    )


def check_option(name: str, value: Any, options: Collection[str]) -> str:
    """Return ``value`` if it is one of the strings ``options``."""
    if isinstance(value, str) and value in options:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}.")


def check_flag(name: str, value: Any) -> bool:
    """Return ``value`` if it is True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False; got {value!r}.")


def is_auto(name: str, value: Any) -> bool:
    """Tell "auto" from a number, and refuse any other string."""
    if isinstance(value, str) and value != "auto":
        raise ValueError(f"{name} must be 'auto' or a number; got {value!r}.")
    return isinstance(value, str)
