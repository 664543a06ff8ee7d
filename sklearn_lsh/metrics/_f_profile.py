"""What a search needs to know about a user's f, worked out numerically."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

#: Ratios are examined up to e to this power, whose square is still a float.
_FAR = 200.0
#: The nearest that they come to 1, where f loses its digits.
_NEAR = 1e-3
_SLACK = 1e-4


class Profile(NamedTuple):
    """The slope of f at 1 and, with that tangent taken off, its limits and Hellinger bounds."""

    tangent: float
    at_zero: float
    slope_at_infinity: float
    lower: float
    upper: float


def evaluate(f: Callable[..., Any], ratios: np.ndarray) -> np.ndarray:
    """Apply f to an array, one number at a time if that is all it takes."""
    with np.errstate(all="ignore"):
        try:
            values = np.asarray(f(ratios.copy()), dtype=np.float64)
            if values.shape == ratios.shape:
                return values
        except (TypeError, ValueError):
            pass
        return np.array([f(ratio) for ratio in ratios], dtype=np.float64)


def clamp_ratios(ratios: np.ndarray) -> np.ndarray:
    """Bring ratios within the range that was examined; beyond it f has reached its limits."""
    return np.clip(ratios, math.exp(-_FAR), math.exp(_FAR))


def examine(
    f: Callable[..., Any],
    at_zero: float | None,
    slope_at_infinity: float | None,
    bounds: tuple[float, float] | None,
    min_ratio: float,
) -> Profile:
    """Check that f is convex and bounded by Hellinger's, and fill in what was not given."""
    tangent = _tangent(f)
    farthest = min(-math.log(min_ratio), _FAR) if min_ratio else _FAR
    logs = np.geomspace(min(_NEAR, farthest / 4), farthest, 2000)
    t = np.exp(np.concatenate([-logs[::-1], logs]))
    g = evaluate(f, t) - tangent * (t - 1)
    _check_shape(t, g)
    ratios = g / ((np.sqrt(t) - 1) ** 2 / 2)
    _check_middle(ratios, logs)

    limits = [math.inf, math.inf]
    if not min_ratio:
        limits = [
            _limit(ratios[: len(logs)][::-1], logs, at_zero, tangent, "at_zero"),
            _limit(ratios[len(logs) :], logs, slope_at_infinity, -tangent, "slope_at_infinity"),
        ]
        ratios = np.append(ratios, 2 * np.array(limits))
    lower, upper = float(ratios.min()), float(ratios.max())
    if bounds is None:
        bounds = lower * (1 - _SLACK), upper * (1 + _SLACK)
    elif bounds[0] > lower * (1 + _SLACK) or bounds[1] < upper * (1 - _SLACK):
        raise ValueError(
            f"bounds={bounds!r} do not hold: this divergence runs from {lower:.6g} to "
            f"{upper:.6g} times the squared Hellinger distance. Widen them, or pass None."
        )
    return Profile(tangent, limits[0], limits[1], *bounds)


def _tangent(f: Callable[..., Any]) -> float:
    step = 2.0**-10
    far_left, left, middle, right, far_right = evaluate(f, 1 + step * np.arange(-2.0, 3.0))
    if not abs(middle) <= 1e-9 * (abs(left) + abs(right)):
        raise ValueError(f"f(1) must be 0, so that equal rows are at 0; it is {middle}.")
    return float(8 * (right - left) - (far_right - far_left)) / (12 * step)


def _check_shape(t: np.ndarray, g: np.ndarray) -> None:
    if not np.isfinite(g).all():
        where = t[~np.isfinite(g)]
        raise ValueError(
            f"f is not finite at the ratio {where[np.abs(np.log(where)).argmin()]:.6g}, so the "
            "Hellinger distance cannot bound it. If your rows' ratios are bounded, set min_ratio."
        )
    t, g = t[::20], g[::20]
    share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    chords = g[:-2] * (1 - share) + g[2:] * share
    bulges = g[1:-1] > chords + 1e-6 * np.abs(chords)
    if bulges.any() or g.min() < 0:
        at = t[1:-1][bulges.argmax()] if bulges.any() else t[g.argmin()]
        raise ValueError(f"f must be convex, and near the ratio {at:.6g} it is not.")


def _check_middle(ratios: np.ndarray, logs: np.ndarray) -> None:
    """Refuse an f that is not shaped like a parabola at 1."""
    step = int(np.searchsorted(logs, 2 * logs[0]))
    inner = ratios[len(logs) - 1] + ratios[len(logs)]
    outer = ratios[len(logs) - 1 - step] + ratios[len(logs) + step]
    if inner > 1.02 * outer:
        raise ValueError(
            "f has a corner at 1, as total variation does, so near-equal rows are farther apart "
            "than any multiple of the squared Hellinger distance, and it cannot be hashed."
        )
    if inner <= 0.98 * outer or ratios.min() <= 0:
        raise ValueError(
            "f is flat at 1, so no multiple of the squared Hellinger distance is a lower bound "
            "on it, and it cannot be hashed. f''(1) must be above 0."
        )


def _limit(
    ratios: np.ndarray, logs: np.ndarray, given: float | None, shift: float, name: str
) -> float:
    """Give ``g(0)`` or the limit of ``g(t) / t``, each half the limit of the ratios."""
    last, halfway = ratios[-1] / 2, ratios[np.searchsorted(logs, logs[-1] / 2)] / 2
    if given is not None and math.isfinite(given):
        if abs(given + shift - last) > abs(last - halfway) + 1e-6 * last:
            raise ValueError(f"{name}={given} does not fit f, which gives {last - shift:.6g}.")
        return given + shift
    if given is not None or abs(last - halfway) > 1e-9 * last:
        raise ValueError(
            f"f has no finite {name}, as with the Kullback-Leibler divergence, so no multiple of "
            "the squared Hellinger distance bounds it. If the ratio p / q of any two rows stays "
            f"between some b and 1 / b, set min_ratio=b; if f settles very slowly, give {name}."
        )
    return float(last)
