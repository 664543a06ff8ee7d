"""The Kreĭn features of mutual information loss."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Self

import numpy as np

from sklearn_lsh._utils.parameters import check_integer, check_real, is_auto
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.state import require, stored_array
from sklearn_lsh._utils.validation import COUNTS
from sklearn_lsh.hashers.krein import _quadrature
from sklearn_lsh.hashers.krein._krein_lsh import KreinHasher, Part
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.metrics._mil import MIL, MutualInformationLoss, row_counts


class KreinMILTransformer(KreinHasher):
    """Hash rows of joint counts, so that values which merge at little loss collide most often.

    A row counts how often one value of a categorical feature occurs with each class. This is
    Kreĭn-LSH: each row gets a left and a right vector, whose inner products are the losses of
    mutual information, and a hash is the sign of a random projection. Among rows of about one
    norm, it agrees with probability 1/2 for a pair that loses nothing, and less often the more
    is lost.

    With ``encode="features"`` it gives real features instead, whose ``"krein"`` distance is the
    loss itself, within ``tol``. That is the form for a Pipeline.

    .. warning::
       The bits are asymmetric. Compare :meth:`transform_queries` with :meth:`transform`, never
       two outputs of ``transform``. To search by bits, pass this as the ``hasher`` of
       ``LSHNeighbors(metric="mil")``. The exact search that you get without a hasher is faster.

    Parameters
    ----------
    n_hashes : int, default=128
        The number of bits. Telling near values from far ones takes thousands.
    n_frequencies : int or "auto", default="auto"
        The number of frequencies in the features, the paper's J.
    step : float or "auto", default="auto"
        The distance between them, the paper's Δ.
    tol : float, default=1e-3
        The error allowed in the features' inner products, for rows of the fitted table, as a
        share of ``sqrt(p(x) * p(y))``. It is therefore below ``tol`` nats too. It chooses
        whichever of ``n_frequencies`` and ``step`` is "auto"; a value that you set is obeyed
        even if it misses ``tol``, which ``error_`` then shows.
    n_ranges : int, default=64
        The most ranges to cut the rows' masses into. 1 is the published scheme, in which the
        padding of light rows drowns their signal. Rows and queries heavier than any fitted one
        get further ranges.
    n_bits : int, default=None
        Has no effect, since a hash is one bit already.
    encode : {"ordinal", "packed", "onehot", "features"}, default="ordinal"
        Zeros and ones, the same bits in bytes, or sparse indicators. ``"features"`` gives
        ``4 * n_frequencies_`` real columns for each class, sparse if ``X`` is: those of the
        classes, and then those of the row's mass, padded with zeros.
    random_state : int, RandomState or Generator, default=None
        Chooses the hash functions. An integer gives the same codes in every release, except
        where a projection is within rounding of zero.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    verbose : bool, default=False
        Show a progress bar.

    Attributes
    ----------
    total_ : float
        The sum of the fitted table, which turns any later counts into probabilities.
    n_frequencies_ : int
        The number of frequencies. :meth:`embed` gives twice as many features for the row's
        mass, and again for each class.
    step_ : float
        The distance between the frequencies.
    error_ : float
        The largest error that these allow on the fitted table, on the scale of ``tol``.
    range_tops_ : ndarray
        The largest squared norm in each range, rising. A row's is about ``4 ln 2 * p(x)``.
    n_features_in_ : int
        The number of classes seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    CategoryCompressor : Merges the values that lose the least.

    References
    ----------
    Chen, Esfandiari, Fu and Mirrokni, "Locality-Sensitive Hashing for f-Divergences and Kreĭn
    Kernels: Mutual Information Loss and Beyond".

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_lsh import KreinMILTransformer, LSHNeighbors
    >>> counts = [[30, 10], [5, 15], [20, 20]]
    >>> features = KreinMILTransformer(encode="features")
    >>> search = make_pipeline(features, LSHNeighbors(1, metric="krein")).fit(counts)
    >>> losses, neighbours = search[-1].kneighbors()
    >>> neighbours.ravel(), losses.ravel().round(3)
    (array([2, 2, 1]), array([0.027, 0.018, 0.018]))

    The left and right vectors, and the chance that a bit agrees:

    >>> krein = KreinMILTransformer(random_state=0).fit(counts)
    >>> losses = krein.embed(counts, side="left") @ krein.embed(counts, side="right").T
    >>> losses[0, 1:].round(3)
    array([0.07 , 0.027])
    >>> krein.collision_probability(counts)[0].round(3)
    array([0.5  , 0.471, 0.492])
    """

    _domain = COUNTS
    _family = MIL

    def __init__(
        self,
        n_hashes: int = 128,
        *,
        n_frequencies: int | str = "auto",
        step: float | str = "auto",
        tol: float = 1e-3,
        n_ranges: int = 64,
        n_bits: int | None = None,
        encode: str = "ordinal",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        shared = {"random_state": random_state, "n_jobs": n_jobs, "verbose": verbose}
        super().__init__(n_hashes, n_bits=n_bits, encode=encode, **shared)
        self.n_frequencies = n_frequencies
        self.step = step
        self.tol = tol
        self.n_ranges = n_ranges

    def _wanted(self) -> tuple[int | None, float | None, float]:
        """Check the number of frequencies, the step and the tolerance; None means "auto"."""
        count, step = None, None
        if not is_auto("n_frequencies", self.n_frequencies):
            most = _quadrature.MAX_FREQUENCIES
            count = check_integer("n_frequencies", self.n_frequencies, 1, most)
        if not is_auto("step", self.step):
            step = check_real("step", self.step, 1e-4, 10)
        return count, step, check_real("tol", self.tol, 1e-12, 1)

    def _check_own_parameters(self) -> None:
        super()._check_own_parameters()
        self._wanted()

    def _learn(self, rows: Rows) -> None:
        self._learn_for(rows, MutualInformationLoss())

    def _fit_for(self, rows: Rows, metric: Metric) -> Self:
        self._fit_rows(rows)
        if metric.learnt() != {"total": self.total_}:
            self._learn_for(rows, metric)
        return self

    def _learn_for(self, rows: Rows, metric: Metric) -> None:
        self.total_: float = metric.fitted(rows).learnt()["total"]
        counts = rows.to_sparse().trimmed().weights
        span = float(np.log(row_counts(rows).max()) - np.log(counts.min())) if len(counts) else 0.0
        self.n_frequencies_, self.step_ = _quadrature.choose(*self._wanted(), span)
        self.error_ = _quadrature.worst_error(self.n_frequencies_, self.step_, span)
        super()._learn(rows)

    def _check_loaded(self) -> None:
        super()._check_loaded()
        check_integer("n_frequencies_", self.n_frequencies_, 1, _quadrature.MAX_FREQUENCIES)
        for name in ("step_", "total_"):
            check_real(name, getattr(self, name), 0, np.inf, "()")
        tops = stored_array(self.range_tops_, "range_tops_", np.float64, None)
        require(len(tops) and (np.diff(tops, prepend=0) > 0).all(), "range_tops_ does not rise")

    @property
    def _layout(self) -> tuple[int, int]:
        return 1 + int(self.n_features_in_), 2 * self.n_frequencies_

    @property
    def _cosine_error(self) -> float:
        return self.error_ / self._norm_per_mass

    @property
    def _norm_per_mass(self) -> float:
        return 2 * float(_quadrature.nodes(self.n_frequencies_, self.step_)[1].sum())

    def _squared_norms(self, rows: Rows) -> np.ndarray:
        return self._norm_per_mass * MutualInformationLoss(self.total_).masses(row_counts(rows))

    def _parts(self, rows: Rows) -> Iterator[Part]:
        """Give the features of the rows' masses, and then those of each class that occurs."""
        frequencies, weights = _quadrature.nodes(self.n_frequencies_, self.step_)

        def features(counts: np.ndarray) -> np.ndarray:
            angles = np.outer(np.log(counts) - np.log(self.total_), frequencies)
            sizes = np.sqrt(np.outer(counts / self.total_, weights))
            return np.hstack([sizes * np.cos(angles), sizes * np.sin(angles)])

        entries = rows.to_sparse().trimmed()
        filled = np.flatnonzero(entries.sizes)
        yield Part(0, 1, filled, features(row_counts(entries)[filled]))
        order = np.argsort(entries.columns, kind="stable")
        classes, firsts = np.unique(entries.columns[order], return_index=True)
        owners = np.repeat(np.arange(len(rows)), entries.sizes)[order]
        by_class = features(entries.weights[order])
        for label, run in zip(classes.tolist(), pairwise([*firsts, len(order)]), strict=True):
            yield Part(1 + label, -1, owners[slice(*run)], by_class[slice(*run)])

    def _costs(self, n_hashes: Any) -> tuple[Any, Any]:
        per_entry = self.n_frequencies_ * (30 + 0.1 * n_hashes)
        return per_entry, per_entry + n_hashes
