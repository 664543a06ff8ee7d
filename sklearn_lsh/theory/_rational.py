"""Rational and root similarities of sets (Chierichetti and Kumar, section 4)."""

import math
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.parameters import check_option, check_real
from sklearn_lsh.theory._pgf import PGF
from sklearn_lsh.theory._series import ROUNDING

_NAMED = {
    "jaccard": (1, 0, 0, 1),
    "hamming": (1, 1, 0, 1),
    "anderberg": (1, 0, 0, 2),
    "sokalsneath": (1, 0, 0, 2),
    "rogerstanimoto": (1, 1, 0, 2),
    "dice": (2, 0, 0, 1),
}


class SetSimilarity(NamedTuple):
    """``1 - ((z' - z) differ / (x both + y neither + z' differ))**alpha``.

    It is a function of the base distance ``differ / (differ + (x both + y neither) / max(x, y))``.
    """

    x: float
    y: float
    z: float
    z_prime: float
    alpha: float

    @classmethod
    def of(cls, similarity: Any, alpha: Any) -> "SetSimilarity":
        """Read and check a user's parameters."""
        if isinstance(similarity, str):
            similarity = _NAMED[check_option("similarity", similarity, _NAMED)]
        given = similarity.tolist() if isinstance(similarity, np.ndarray) else similarity
        if not isinstance(given, list | tuple) or len(given) != 4:
            raise ValueError(
                f"similarity must be a name or four numbers (x, y, z, z'); got {similarity!r}."
            )
        weights = [check_real("Each number in similarity", w, ends="[)") for w in given]
        if weights[2] > weights[3] or not any(weights):
            raise ValueError(
                f"similarity={similarity!r} is no similarity: (x, y, z, z') needs z' >= z, and "
                "one number above 0."
            )
        # Scaling by a power of two changes no ratio, and keeps every sum finite.
        shift = math.frexp(max(weights))[1] - 1
        x, y, z, z_prime = (math.ldexp(weight, -shift) for weight in weights)
        return cls(x, y, z, z_prime, check_real("alpha", alpha, 0, 1, "(]"))

    @property
    def base_weights(self) -> tuple[float, float]:
        """``x`` and ``y`` over the larger of them; Jaccard's if both are 0."""
        most = max(self.x, self.y)
        return (self.x / most, self.y / most) if most else (1.0, 0.0)

    @property
    def largest(self) -> float:
        """The distance of two sets that agree nowhere."""
        share = (self.z_prime - self.z) / self.z_prime if self.z_prime else 0.0
        return share**self.alpha

    @property
    def is_flat(self) -> bool:
        """Whether all unequal sets are equally far apart."""
        return self.z == self.z_prime or not (self.x or self.y)

    def distance(self, both: np.ndarray, differ: np.ndarray, n_features: int) -> np.ndarray:
        """Give one minus the similarity, and 0 where that is 0 / 0."""
        counted = _times(self.z_prime, differ)
        total = counted + _times(self.x, both)
        if self.y:
            total += self.y * (float(n_features) - both - differ)
        ratio = np.divide(counted, np.maximum(total, 5e-324, out=total), out=total)
        return _times(self.largest, ratio if self.alpha == 1 else ratio**self.alpha)

    def reach(self, radius: Any) -> Any:
        """Give the base distance at which the distance is ``radius``."""
        if self.is_flat:
            return (radius >= self.largest) * 1.0
        share = np.minimum(radius / self.largest, 1.0) ** (1 / self.alpha)
        w = self.z_prime / max(self.x, self.y)
        return np.minimum(share / (share + w * (1 - share)) * (1 + 1e-15), 1.0)

    @property
    def is_hashable(self) -> bool:
        """Whether :meth:`amplifier` exists."""
        least = max(self.x, self.y) * ((self.alpha + 1) / 2 - ROUNDING / 2)
        return self.z_prime >= least and max(self.x, self.y, self.z) > 0

    def amplifier(self) -> PGF:
        """Give the function that turns one minus the base distance into the similarity."""
        if self.is_flat:
            return PGF.from_coefficients([1 - self.largest])
        w, v = self.z_prime / max(self.x, self.y), self.z / max(self.x, self.y)
        if self.alpha == 1 and v == 0:
            return PGF.geometric(max(w, 1.0))
        return PGF.root_rational(self.alpha, w, v)


def _times(weight: float, counts: np.ndarray) -> np.ndarray:
    """Multiply, which takes no pass over the counts for Jaccard."""
    return counts if weight == 1 else weight * counts
