"""Warnings that point at the user's own line."""

import sys
import warnings
from types import FrameType

_LIBRARIES = ("sklearn_lsh", "sklearn", "joblib", "contextlib")


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside this package and any pipeline that it is in."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def is_in_pipeline() -> bool:
    """Tell whether scikit-learn's Pipeline, and not the user's own code, made the running call."""
    frame: FrameType | None = sys._getframe()
    while frame and (name := frame.f_globals.get("__name__", "")).partition(".")[0] in _LIBRARIES:
        if name == "sklearn.pipeline":
            return True
        frame = frame.f_back
    return False
