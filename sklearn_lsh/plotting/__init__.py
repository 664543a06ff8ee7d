"""Figures that show how a search or a hasher does on your data."""

try:
    import matplotlib as _matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"sklearn_lsh.plotting needs matplotlib ({error}). Install the extra named plot: in a "
        'clone of the repository, run pip install ".[plot]"'
    ) from error

from sklearn_lsh.plotting._estimates import DistanceEstimateDisplay
from sklearn_lsh.plotting._recall_work import RecallWorkDisplay
from sklearn_lsh.plotting._s_curve import SCurveDisplay
from sklearn_lsh.plotting._threshold import ThresholdDisplay

__all__ = ["DistanceEstimateDisplay", "RecallWorkDisplay", "SCurveDisplay", "ThresholdDisplay"]
