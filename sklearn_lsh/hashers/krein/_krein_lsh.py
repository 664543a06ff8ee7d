"""Kreĭn-LSH: hashes under which a small value of a Kreĭn kernel collides most often.

A Kreĭn kernel is the difference of two positive definite ones. Writing both their features side
by side, with the second's negated on the right, makes it an inner product (Chen, Esfandiari, Fu
and Mirrokni). Padding the vectors to a common norm makes that an angle (Neyshabur and Srebro),
which the signs of random projections hash. Too much padding drowns the signal, so each range of
norms is padded to its own top (Yan, Li, Dai, Chen and Cheng).

A new kernel provides ``_parts``, of which only the first is added, ``_layout`` and
``_squared_norms``.
"""

import functools
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh._utils.caller import is_in_pipeline, warn_caller
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.limits import MAX_CODES, check_size
from sklearn_lsh._utils.mixing import STEP, mix_array, salt
from sklearn_lsh._utils.output import make_csr
from sklearn_lsh._utils.parameters import check_integer, check_option
from sklearn_lsh._utils.rows import DenseRows, Rows, frozen
from sklearn_lsh.hashers._base import Hasher

#: The places of the padding of queries and of rows. They differ, so it adds nothing to a product.
_QUERY_PADDING, _ROW_PADDING = -1, -2
#: The entries of one cached piece of the projection.
_PIECE = 2**15


class Part(NamedTuple):
    """One stretch of the left features, for the rows in which it is not all zero."""

    #: Which stretch it is, counted from 0.
    place: int
    #: 1 if it belongs to the kernel that is added, and -1 if to the one that is subtracted.
    sign: int
    owners: np.ndarray
    #: One row for each owner.
    features: np.ndarray


@functools.lru_cache(maxsize=512)
def _directions(seed: int, place: int, width: int, first: int, last: int) -> np.ndarray:
    """Give the normal weights of one part in a stretch of hashes, one row for each feature."""
    state = mix_array(np.array([place]).astype(np.uint64) * STEP + salt(seed, "directions"))
    words = mix_array(state + np.arange(first * width, last * width, dtype=np.uint64) * STEP)
    uniform = ((words >> np.uint64(12)).astype(np.float64) + 0.5) * 2.0**-52
    return frozen(ndtri(uniform).reshape(-1, width).T, np.float32)


@kernel
def _project(
    owners: np.ndarray, features: np.ndarray, directions: np.ndarray, first: int, out: np.ndarray
) -> None:
    """Add ``features @ directions`` to ``out[owners, first:]``, rounding alike in any batch."""
    for i in range(len(owners)):
        target = out[owners[i], first:]
        own, whole = features[i], len(directions) // 4 * 4
        # Four features a pass spare most of the loads and stores of the sums.
        for j in range(0, whole, 4):
            a, b, c, d = own[j], own[j + 1], own[j + 2], own[j + 3]
            A, B, C, D = directions[j], directions[j + 1], directions[j + 2], directions[j + 3]
            for at in range(len(A)):
                target[at] += (a * A[at] + b * B[at]) + (c * C[at] + d * D[at])
        for j in range(whole, len(directions)):
            a, A = own[j], directions[j]
            for at in range(len(A)):
                target[at] += a * A[at]


class KreinHasher(Hasher):
    """Asymmetric sign hashes over ranges of norm, around a kernel's explicit features."""

    _one_bit = True
    _has_ranges = True
    _encodings = (*Hasher._encodings, "features")
    n_ranges: int

    # What a kernel provides.

    @abstractmethod
    def _parts(self, rows: Rows) -> Iterator[Part]:
        """Give the left features, in rising order of place."""

    @property
    @abstractmethod
    def _layout(self) -> tuple[int, int]:
        """The number of places, and the features in each."""

    @abstractmethod
    def _squared_norms(self, rows: Rows) -> np.ndarray:
        """Give the squared norm of each row's features."""

    # The reduction.

    def _check_own_parameters(self) -> None:
        check_integer("n_ranges", self.n_ranges, 1, 1024)

    def _learn(self, rows: Rows) -> None:
        """Cut the norms into ranges of equal ratio, each ending at its largest."""
        norms = np.unique(self._squared_norms(rows))
        norms = norms[norms > 0] if norms[-1] > 0 else np.ones(1)
        logs = np.log(norms) - np.log(norms[0])
        ranges = np.minimum(logs * self.n_ranges // (logs[-1] or 1.0), self.n_ranges - 1)
        self.range_tops_ = norms[np.append(ranges[1:] != ranges[:-1], True)]

    def _tops(self, norms: np.ndarray) -> np.ndarray:
        """Give the top of each squared norm's range. Past the fitted ranges, the tops double."""
        fitted = self.range_tops_
        doublings = np.ceil(np.log2(np.maximum(norms, fitted[-1])) - np.log2(fitted[-1]))
        ranges = np.searchsorted(fitted[:-1], norms)
        return np.ldexp(fitted[ranges], doublings.astype(np.int32))

    def _range_scales(self, rows: Rows) -> np.ndarray:
        """Give each row's factor from minus the cosine to the kernel, up to the query's own."""
        return np.sqrt(self._tops(self._squared_norms(rows)))

    def _signs(self, rows: Rows, queries: bool) -> np.ndarray:
        norms = self._squared_norms(rows)
        tops = self._tops(norms)
        out = np.zeros((len(rows), self.n_hashes), dtype=np.float32)

        def add(place: int, owners: np.ndarray, features: np.ndarray) -> None:
            width = features.shape[1]
            scaled = frozen(features / np.sqrt(tops[owners, None]), np.float32)
            for piece in even_blocks(int(self.n_hashes), _PIECE // width // 64 * 64 or 8):
                directions = _directions(self._seed, place, width, piece.start, piece.stop)
                _project(owners, scaled, directions, piece.start, out)

        padding = np.sqrt(np.maximum(tops - norms, 0.0))[:, None]
        add(_QUERY_PADDING if queries else _ROW_PADDING, np.arange(len(rows)), padding)
        for part in self._parts(rows):
            # Sign hashes favour the largest product, so queries are negated to find the least.
            add(part.place, part.owners, part.features * (-1 if queries else part.sign))
        return (out > 0).view(np.uint8)

    def _hash(self, rows: Rows) -> np.ndarray:
        return self._signs(rows, queries=False)

    def _hash_queries(self, rows: Rows) -> np.ndarray:
        return self._signs(rows, queries=True)

    def _blocks(self, rows: Rows) -> list[slice]:
        # Each block draws or fetches a projection for each of its parts, so blocks are large.
        n_hashes = int(self.n_hashes)
        per_entry, per_row = self._costs(n_hashes)
        return rows.blocks(5e7 / per_entry, (per_row + 16 * n_hashes) / per_entry)

    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        products = np.zeros((len(left), len(right)))
        others = {part.place: part for part in self._parts(right)}
        for part in self._parts(left):
            if other := others.get(part.place):
                cells = np.ix_(part.owners, other.owners)
                products[cells] += part.sign * part.features @ other.features.T
        return _chance(products / self._range_scales(left)[:, None] / self._range_scales(right))

    def _least_agreement(self, queries: Rows, reach: float) -> Any:
        # The worst case is a row of the lowest range, where a given value is the widest angle.
        cosines = reach / self._range_scales(queries) / np.sqrt(self.range_tops_[0])
        return _chance(cosines + self._cosine_error)

    @property
    def _cosine_error(self) -> float:
        """How far the features' cosine may be from the kernel's."""
        return 0.0

    def _fit_checked(self, rows: Rows) -> Self:
        if self.encode != "features" and is_in_pipeline():
            warn_caller(
                f"The bits of {type(self).__name__} are asymmetric, and a Pipeline compares those "
                "of transform with each other, which finds the wrong neighbours. Set "
                "encode='features', and search with metric='krein'."
            )
        return self._fit_rows(rows)

    def _encode(self, rows: Rows, queries: bool) -> Any:
        """A kernel that is 0 between equal rows is half a difference of two squared distances."""
        if self.encode != "features":
            return super()._encode(rows, queries)
        (n_places, width), half = self._layout, self._n_features_out // 2
        if isinstance(rows, DenseRows):
            check_size(len(rows) * 2 * half, MAX_CODES, "features", "Pass a sparse matrix.")
        # Place 0 is the kernel that is added, whose squared distance is subtracted.
        placed = (
            part._replace(place=part.place - 1 if part.place else n_places - 1, sign=1)
            for part in self._parts(rows)
        )
        features = _assembled(placed, len(rows), 2 * half, width, not isinstance(rows, DenseRows))
        features *= np.sqrt(0.5)
        return features

    @property
    def _n_features_out(self) -> int:
        check_is_fitted(self)
        n_places, width = self._layout
        return 2 * (n_places - 1) * width if self.encode == "features" else super()._n_features_out

    def embed(self, X: Any, side: str = "left") -> Any:
        """Give the explicit features, of which ``left @ right.T`` approximates the kernel.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows.
        side : {"left", "right"}, default="left"
            Which of the two maps to apply. They differ in signs only.

        Returns
        -------
        {ndarray, sparse matrix} of shape (n_rows, n_components)
            The features, without padding. CSR if ``X`` is sparse.
        """
        is_left = check_option("side", side, ("left", "right")) == "left"
        rows = self._validate(X)
        n_places, width = self._layout
        parts = (part._replace(sign=1) if is_left else part for part in self._parts(rows))
        return _assembled(parts, len(rows), n_places * width, width, sparse.issparse(X))


def _assembled(
    parts: Iterator[Part], n_rows: int, n_columns: int, width: int, is_sparse: bool
) -> Any:
    """Write parts, times their signs, into one matrix."""
    if n_columns >= 2**63:
        raise ValueError(
            f"The {n_columns:,} features would not fit one matrix; drop the empty columns first. "
            "Hashing has no such limit."
        )
    if not is_sparse:
        dense = np.zeros((n_rows, n_columns))
        for place, sign, owners, features in parts:
            dense[owners, place * width : (place + 1) * width] = sign * features
        return dense
    pieces = [
        (
            sign * own.ravel(),
            owners.repeat(width),
            np.tile(place * width + np.arange(width), len(own)),
        )
        for place, sign, owners, own in parts
    ]
    values, owners, columns = map(np.concatenate, zip(*pieces, strict=True))
    matrix = sparse.csr_matrix((values, (owners, columns)), (n_rows, n_columns))
    return make_csr(matrix.data, matrix.indices, matrix.indptr, n_columns)


def _chance(scaled_kernel: np.ndarray) -> np.ndarray:
    """Give the chance of equal signs at a cosine of minus ``scaled_kernel``."""
    return np.arccos(np.clip(scaled_kernel, -1.0, 1.0)) / np.pi
