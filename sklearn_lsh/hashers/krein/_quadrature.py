"""Finitely many frequencies for the kernel of which mutual information loss is made.

That kernel is k(a, b) = (a + b) ln(a + b) - a ln a - b ln b. With t = ln(a / b), k / √(ab) is the
integral of cos(wt) ρ(w) over all w, where ρ(w) = 2 sech(πw) / (1 + 4w²).

The paper weighs each midpoint by the integral of ρ over its step, and its error falls with the
square of the step. Weighing it by ρ at the midpoint is far better: by Poisson's summation formula
the only error, the tail aside, is copies of the kernel shifted by multiples of 2π / step, and those
fade exponentially.
"""

import numpy as np

MAX_FREQUENCIES = 4096
#: Past this frequency ρ is below the rounding of its integral.
_LAST_FREQUENCY = 12.0


def nodes(n_frequencies: int, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the positive frequencies, and weights that also stand for the negative ones."""
    frequencies = (np.arange(n_frequencies) + 0.5) * step
    decay = np.exp(-np.pi * frequencies)
    return frequencies, 8 * step * decay / (1 + decay**2) / (1 + 4 * frequencies**2)


def _kernel(t: np.ndarray) -> np.ndarray:
    """Give k(a, b) / √(ab) at t = ln(a / b) ≥ 0."""
    ratio = np.exp(-np.minimum(t, 700.0))
    return np.sqrt(ratio) * (np.log1p(ratio) * (1 + 1 / ratio) + t)


def worst_error(n_frequencies: int, step: float, span: float) -> float:
    """Give the largest error of a loss, over √(p(x) p(y)), if no log ratio exceeds ``span``.

    A loss is one kernel of the masses less one for each class. By the Cauchy-Schwarz inequality
    the factors √(ab) of the classes sum to at most that of the masses, whence the factor 2.
    """
    frequencies, weights = nodes(min(n_frequencies, int(_LAST_FREQUENCY / step) + 1), step)
    t = np.linspace(0, span, int(32 * span) + 2)
    sums = sum(weight * np.cos(w * t) for w, weight in zip(frequencies, weights, strict=True))
    return 2 * float(np.abs(sums - _kernel(t)).max())


def choose(
    n_frequencies: int | None, step: float | None, tol: float, span: float
) -> tuple[int, float]:
    """Fill in whichever is None, to meet ``tol`` or else to come as near as the other allows."""
    if step is None and n_frequencies is not None:
        steps = np.geomspace(0.25, _LAST_FREQUENCY, 48) / n_frequencies
        errors = [worst_error(n_frequencies, each, span) for each in steps]
        return n_frequencies, float(steps[np.argmin(errors)])
    # Of tol / 2, half goes to the shifted copies on both sides, and half to the tail.
    if step is None:
        gaps = np.arange(1.0, 100.0)
        step = 2 * np.pi / float(np.ceil(span) + gaps[_kernel(gaps) <= tol / 8][0])
    if n_frequencies is None:
        _, weights = nodes(int(_LAST_FREQUENCY / step) + 1, step)
        tails = np.cumsum(weights[::-1])
        n_frequencies = int(np.clip(np.count_nonzero(tails > tol / 4), 1, MAX_FREQUENCIES))
    return n_frequencies, step
