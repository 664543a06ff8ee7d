"""The search for the cheapest cascade. Every chance here is a logarithm."""

import functools
import math
from typing import Any

import numpy as np
import scipy  # It imports its slower parts on first use.
from scipy import special

from sklearn_lsh._utils.rows import take_runs

Steps = tuple[tuple[str, int], ...]

#: A step of k stretches the scale of ``_spread`` by at most k to this power. The worst is k = 2 at
#: the golden ratio, with 0.3058. See Boppana, "Amplification of Probabilistic Boolean Formulas".
_STRETCH = 0.306


def _complement(log_p: Any) -> Any:
    """Give ``log(1 - p)``."""
    with np.errstate(divide="ignore"):
        return np.where(log_p > -0.7, np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def either(log_p: Any, count: Any) -> Any:
    return _complement(count * _complement(log_p))


@functools.cache
def _scale() -> tuple[np.ndarray, np.ndarray]:
    """Tabulate, against the logit of p, the integral of 1 over the entropy of p."""
    logits = np.sinh(np.linspace(-7, 7, 8001))
    p, q = special.expit(logits), special.expit(-logits)
    entropy = -p * special.log_expit(logits) - q * special.log_expit(-logits)
    return logits, scipy.integrate.cumulative_trapezoid(p * q / entropy, logits, initial=0)


def _spread(near: Any, far: Any) -> Any:
    """Measure the gap between two chances on that scale; NaN if one is off its end."""
    ends = [np.interp(p - _complement(p), *_scale(), np.nan, np.nan) for p in (near, far)]
    return ends[0] - ends[1]


def _primes(limit: int) -> np.ndarray:
    is_prime = np.arange(limit + 1) > 1
    for factor in range(2, math.isqrt(limit) + 1):
        is_prime[factor * factor :: factor] = False
    return np.flatnonzero(is_prime)


#: A cascade during the search: its hashes, the log chances of the near and the far pair, the
#: cascade that it extends, and its last step.
_STATE = np.dtype(
    [("cost", int), ("near", float), ("far", float), ("parent", int), ("is_and", bool)]
)


def cheapest_steps(start: np.ndarray, goal: np.ndarray, max_hashes: int) -> Steps | None:
    """Find the fewest hashes that take the near and the far chance from ``start`` to ``goal``."""
    budget = 64
    while True:  # The tighter the budget, the sooner a search can drop a cascade.
        steps = _search(start, goal, min(budget, max_hashes))
        if steps is not None or budget >= max_hashes:
            return steps
        budget += budget // 2


def _search(start: np.ndarray, goal: np.ndarray, max_hashes: int) -> Steps | None:
    """List cascades by rising cost, in narrow bands, until one reaches the goal.

    Steps of prime counts suffice, since two ANDs in a row are one AND. Every step is monotone, so
    a cascade is dropped if a cheaper one is at least as good for both pairs. So is one whose
    gap is too narrow to reach the goal's with the hashes that are left.
    """
    primes, low, needed = _primes(max_hashes), 1, 0.99 * _spread(*goal)
    near, far = goal[0] * (1 + 1e-12), goal[1] * (1 - 1e-12)
    states, first_new = np.array([(1, *start, -1, False)], dtype=_STATE), 0
    while True:
        new = states[first_new:]
        solved = np.flatnonzero((new["near"] >= near) & (new["far"] <= far))
        if len(solved):
            return _trace(states, first_new + solved[new["cost"][solved].argmin()])
        if low == max_hashes:
            return None
        high = min(low + low // 8 + 1, max_hashes)
        band = _extend(states, primes, low, high)
        widest = _spread(band["near"], band["far"]) * (max_hashes / band["cost"]) ** _STRETCH
        band = _undominated(band[~(widest < needed)], states)
        states, first_new, low = np.concatenate([states, band]), len(states), high


def _extend(states: np.ndarray, primes: np.ndarray, low: int, high: int) -> np.ndarray:
    """Add every step that brings a cost above ``low`` and up to ``high``."""
    bounds = np.searchsorted(primes, [low, high] // states["cost"][:, None], side="right")
    starts, chosen = take_runs(bounds.ravel(), 2 * np.arange(len(states)))
    parents, counts = np.repeat(np.arange(len(states)), np.diff(starts)), primes[chosen]
    ands = states[parents]
    ands["cost"] *= counts
    ands["parent"] = parents
    ors = ands.copy()
    ands["is_and"], ors["is_and"] = True, False
    for pair in ("near", "far"):
        ands[pair], ors[pair] = ands[pair] * counts, either(ors[pair], counts)
    return np.concatenate([ands, ors])


def _undominated(band: np.ndarray, cheaper: np.ndarray) -> np.ndarray:
    order = np.argsort(cheaper["far"])
    best_near = np.append(-np.inf, np.maximum.accumulate(cheaper["near"][order]))
    rivals = np.searchsorted(cheaper["far"][order], band["far"], side="right")
    return band[band["near"] > best_near[rivals]]


def _trace(states: np.ndarray, at: int) -> Steps:
    """Read off a state's steps, merging neighbours of one kind."""
    steps: list[tuple[str, int]] = []
    while (parent := states["parent"][at]) >= 0:
        kind = "and" if states["is_and"][at] else "or"
        count = int(states["cost"][at] // states["cost"][parent])
        if steps and steps[-1][0] == kind:
            count *= steps.pop()[1]
        steps.append((kind, count))
        at = parent
    return tuple(reversed(steps))
