"""A user's own f-divergence."""

import math
import weakref
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.parameters import check_real
from sklearn_lsh._utils.rows import DenseRows, Rows, starts_of
from sklearn_lsh._utils.state import StoredValue
from sklearn_lsh.metrics._aligned import Aligned, merge_cost
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.metrics._divergences import Divergence
from sklearn_lsh.metrics._embedding import HELLINGER, LIFT, SCALE, embed
from sklearn_lsh.metrics._f_profile import Profile, clamp_ratios, evaluate, examine
from sklearn_lsh.theory._divergences import check_bounds


@dataclass(frozen=True)
class FDivergence(StoredValue):
    """The divergence ``Σ q f(p / q)`` for your own convex f, to pass as a ``metric``.

    The query is P, and rows are scaled to sum 1. The search goes through the Hellinger
    distance, so the divergence must lie between two multiples of its square. An f for which it
    does not gets an error that says why.

    Parameters
    ----------
    f : callable
        A convex function of a positive ratio, with ``f(1) = 0``. It is far faster if it takes
        NumPy arrays. To pickle the search, define it at the top level of a module.
    at_zero : float, default=None
        The limit of ``f(t)`` at 0. None works it out numerically.
    slope_at_infinity : float, default=None
        The limit of ``f(t) / t``. None works it out numerically.
    bounds : tuple (lower, upper), default=None
        The two multiples. They are checked numerically, and None works them out.
    min_ratio : float, default=0.0
        A promise that ``p / q`` is between ``min_ratio`` and its inverse in every column of any
        two rows, which is checked on the data. It admits divergences that are otherwise
        unbounded, such as Kullback and Leibler's; smooth the rows to keep it.

    See Also
    --------
    HellingerLSH : The hash that serves every such divergence.

    References
    ----------
    Chen, Esfandiari, Fu and Mirrokni, "Locality-Sensitive Hashing for f-Divergences and Kreĭn
    Kernels: Mutual Information Loss and Beyond".

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lsh.metrics import FDivergence, pairwise_distances
    >>> kullback_leibler = FDivergence(lambda t: t * np.log(t), min_ratio=0.1)
    >>> pairwise_distances([[1, 1]], [[1, 3]], metric=kullback_leibler).round(4)
    array([[0.1438]])
    """

    f: Callable[..., Any]
    _: KW_ONLY
    at_zero: float | None = None
    slope_at_infinity: float | None = None
    bounds: tuple[float, float] | None = None
    min_ratio: float = 0.0

    def __post_init__(self) -> None:
        self._profile  # noqa: B018  A bad f is refused where it is given.

    @cached_property
    def _profile(self) -> Profile:
        if not callable(self.f):
            raise ValueError(f"f must be a function of the ratio p / q; got {self.f!r}.")
        at_zero, slope = (
            None if value is None else check_real(name, value, -math.inf, ends="(]")
            for name, value in (
                ("at_zero", self.at_zero),
                ("slope_at_infinity", self.slope_at_infinity),
            )
        )
        bounds = None if self.bounds is None else check_bounds(self.bounds)
        min_ratio = check_real("min_ratio", self.min_ratio, 0, 1, "[)")
        return examine(self.f, at_zero, slope, bounds, min_ratio)


class UserDivergence(Divergence):
    """The metric that an :class:`FDivergence` describes."""

    def __init__(self, given: FDivergence) -> None:
        self.f, self.min_ratio, self.profile = given.f, float(given.min_ratio), given._profile
        self.lower = self.profile.lower
        root = math.sqrt(self.min_ratio)
        self.span = (1 - root) / (1 + root)
        limits = self.profile.at_zero + self.profile.slope_at_infinity
        self.largest = self.apart = min(limits, self.profile.upper)

    def fitted(self, rows: Rows) -> Metric:
        self._check_ratios(rows, rows)
        return self

    def check_added(self, added: Iterable[Rows], earlier: Iterable[Rows]) -> None:
        batches = list(earlier) if self.min_ratio else []
        for rows in added:
            batches.append(rows)
            for others in batches:
                self._check_ratios(rows, others)

    def distances(self, queries: Points, points: Points, pairs: Pairs) -> np.ndarray:
        self._check_ratios(queries.rows, points.rows)
        return super().distances(queries, points, pairs)

    def _terms(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            t = clamp_ratios(np.where(p == q, 1.0, p / q))
            # The tangent sums to zero, and without it no term is negative.
            g = np.maximum(evaluate(self.f, t) - self.profile.tangent * (t - 1), 0.0)
            terms = np.where(t > 1, p * (g / t), q * g)
            terms = np.where(p == 0, q * self.profile.at_zero, terms)
            terms = np.where(q == 0, p * self.profile.slope_at_infinity, terms)
        return np.where(p == q, 0.0, terms)

    def _sum(self, aligned: Aligned, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
        for block in even_blocks(len(out), 2**16 / (aligned.lengths.max() + 1)):
            lengths = aligned.lengths[block]
            pair = np.repeat(np.arange(block.start, block.stop), lengths)
            offsets = np.arange(len(pair)) - np.repeat(starts_of(lengths)[:-1], lengths)
            p, q = (
                values[at[pair] + offsets] * summary[pair, LIFT] * summary[pair, SCALE]
                for values, at, summary in (
                    (aligned.left, aligned.left_at, left),
                    (aligned.right, aligned.right_at, right),
                )
            )
            out[block] = np.bincount(pair - block.start, self._terms(p, q), len(lengths))

    def pair_cost(self, points: Points) -> float:
        is_screened = isinstance(points.rows, DenseRows)
        return merge_cost(points.rows) + points.rows.mean_size * (5 if is_screened else 25)

    def _check_ratios(self, queries: Rows, rows: Rows) -> None:
        """Refuse rows that break the promise of ``min_ratio``, whether or not they are near."""
        if not self.min_ratio:
            return
        (columns, low, high), (other_columns, other_low, other_high) = map(
            _extremes, (queries, rows)
        )
        least = 0.0
        if np.array_equal(columns, other_columns):
            least = min((low / other_high).min(initial=1), (other_low / high).min(initial=1))
        if least < self.min_ratio * (1 - 1e-9):
            raise ValueError(
                f"min_ratio={self.min_ratio} does not hold: in one column, two rows have the "
                f"ratio {least:.3g}. Lower min_ratio, or smooth the rows by adding a constant."
            )


_EXTREMES: weakref.WeakKeyDictionary[Rows, tuple[np.ndarray, ...]] = weakref.WeakKeyDictionary()


def _extremes(rows: Rows) -> tuple[np.ndarray, ...]:
    """Give the columns in use and the least and greatest proportion in each, once for ``rows``."""
    if (known := _EXTREMES.get(rows)) is not None:
        return known
    if isinstance(rows, DenseRows):
        columns = np.arange(rows.n_features)
    else:
        columns = np.unique(rows.trimmed().columns).astype(np.int64)
    low, high = np.ones(len(columns)), np.zeros(len(columns))
    for block in rows.blocks(2**20):
        roots = embed(rows[block], HELLINGER)
        if isinstance(roots, DenseRows):
            low = np.minimum(low, roots.values.min(axis=0))
            high = np.maximum(high, roots.values.max(axis=0))
        else:
            at = np.searchsorted(columns, roots.columns)
            np.minimum.at(low, at, roots.weights)
            np.maximum.at(high, at, roots.weights)
            low[np.bincount(at, minlength=len(columns)) < len(roots)] = 0
    used = high > 0
    _EXTREMES[rows] = extremes = columns[used], low[used] ** 2, high[used] ** 2
    return extremes
