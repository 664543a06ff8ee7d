"""One column's share of the generalised Jensen-Shannon divergence, for use inside kernels.

The textbook form subtracts entropies, and loses every digit for near-equal rows. Here it is a sum
of two terms that are never negative. It has no branch and calls no logarithm, so it vectorises.
"""

import numpy as np

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.jit import fused, inline

_LN2 = 0.6931471805599453
_TINY = 1e-300


@fused
def _deviance(x: float, mean: float, gap: float) -> float:
    """Give ``x ln(x / mean) - gap``, where ``gap`` is ``x - mean`` without its rounding."""
    # Scaling by a power of two brings the ratio within 1.5 of 1, where ln is a short series in s.
    floor, mean_bits = max(x, _TINY), simd.float_bits(max(mean, _TINY))
    power = (simd.float_bits(floor) - mean_bits + (1 << 51)) >> 52
    scaled = simd.bits_float(mean_bits + (power << 52))
    s = (gap if power == 0 else floor - scaled) / (floor + scaled)
    z = s * s
    w = z * z
    even = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
    odd = 2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17)))
    far = x * (float(np.int32(power)) * _LN2 + 2 * s) - gap
    return (gap * s if power == 0 else far) + x * s * z * (even + z * odd)


@inline
def gjs_term(p: float, q: float, weight: float) -> float:
    """Give ``w p ln(p / m) + (1 - w) q ln(q / m)``, with ``m = w p + (1 - w) q``."""
    rest, gap = 1 - weight, p - q
    mean = weight * p + rest * q
    return weight * _deviance(p, mean, rest * gap) + rest * _deviance(q, mean, -weight * gap)
