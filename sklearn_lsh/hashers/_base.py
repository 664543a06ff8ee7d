"""The contract that every hasher keeps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin, clone
from sklearn.utils.validation import check_array, check_is_fitted

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.estimator import Estimator, atomic
from sklearn_lsh._utils.limits import MAX_CODES, MAX_NAMES, check_size
from sklearn_lsh._utils.mixing import resolve_seed
from sklearn_lsh._utils.output import make_csr
from sklearn_lsh._utils.parameters import check_integer, check_option
from sklearn_lsh._utils.rows import Rows
from sklearn_lsh._utils.set_output import NumberedNames, restores_index
from sklearn_lsh._utils.state import require
from sklearn_lsh._utils.validation import Domain, validate_rows
from sklearn_lsh.hashers import _codes
from sklearn_lsh.hashers._diagnosis import warn_if_alike
from sklearn_lsh.metrics._base import Metric

MAX_HASHES = 2**24
_MAX_ONEHOT_BITS = 32
#: The work of one block: a few milliseconds, so that its codes stay in the cache.
_BLOCK_COST = 3e6


@restores_index
class Hasher(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator, ABC):
    """Validation, seeding, threads and encodings around a family's ``_hash``."""

    #: What the hasher reads from a row.
    _domain: Domain
    #: The ``family`` of the metrics that it suits.
    _family: Hashable = None
    #: ``_hash`` gives single bits, as uint8. Otherwise it gives int64.
    _one_bit = False
    #: Sketches rank alike only within a range of rows, which ``_range_scales`` tells apart.
    _has_ranges = False
    _encodings: tuple[str, ...] = ("ordinal", "packed", "onehot")

    def __init__(
        self,
        n_hashes: int = 128,
        *,
        n_bits: int | None = None,
        encode: str = "ordinal",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_hashes = n_hashes
        self.n_bits = n_bits
        self.encode = encode
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    # What a family provides.

    def _check_own_parameters(self) -> None:
        """Refuse bad values of the family's parameters."""

    def _learn(self, rows: Rows) -> None:
        """Set the family's fitted attributes."""

    @abstractmethod
    def _hash(self, rows: Rows) -> np.ndarray:
        """Give whole codes, of shape (len(rows), n_hashes)."""

    def _hash_queries(self, rows: Rows) -> np.ndarray:
        """Give the whole codes of queries."""
        return self._hash(rows)

    def _hash_into(self, rows: Rows, queries: bool, out: np.ndarray) -> None:
        """Fill ``out`` with whole codes. A family that can write them in place saves a copy."""
        out[:] = self._hash_queries(rows) if queries else self._hash(rows)

    @abstractmethod
    def _agreement(self, left: Rows, right: Rows) -> np.ndarray:
        """Give the chance that one whole code agrees, for all pairs."""

    def _least_agreement(self, queries: Rows, reach: float) -> Any:
        """Give that chance, at worst, for a row within base distance ``reach`` of each query."""
        return 1.0 - reach

    @abstractmethod
    def _costs(self, n_hashes: Any) -> tuple[Any, Any]:
        """Estimate the work for each entry and for each row, in steps of about a nanosecond."""

    @property
    def _is_centered(self) -> bool:
        """Whether the codes are a centred SimHash, with ``centre_``, ``lift_`` and ``_radii``."""
        return False

    @property
    def _is_dependent(self) -> bool:
        """Whether a row's codes depend on each other, so that the S-curve is only nearly right."""
        return False

    # What the search and the combinators call.

    def _fit_rows(self, rows: Rows) -> Self:
        self._check_parameters()
        self.n_features_in_ = rows.n_features
        self._seed = resolve_seed(self.random_state)
        self._learn(rows)
        return self

    def _independent(self) -> Self:
        """Give an unfitted clone whose hashes are independent of one another."""
        return clone(self)

    def _suits(self, metric: Metric) -> bool:
        return self._family == metric.family

    def _fit_for(self, rows: Rows, metric: Metric) -> Self:
        """Fit to the rows of an index."""
        return self._fit_rows(rows)

    @property
    def _code_bits(self) -> int | None:
        """The bits of a shortened code, or None for whole codes."""
        if self._one_bit:
            return 1
        return None if self.n_bits is None else int(self.n_bits)

    def _codes(self, rows: Rows, queries: bool = False) -> np.ndarray:
        """Give ordinal codes: uint8 if they are single bits, else int64."""
        codes = self._hash_queries(rows) if queries else self._hash(rows)
        if self.n_bits is None or self._one_bit:
            return codes
        return _codes.shorten(codes, self._seed, int(self.n_bits))

    @property
    def _chance(self) -> float:
        """The chance that shortening makes two unequal codes agree."""
        return 0.0 if self.n_bits is None or self._one_bit else 2.0 ** -int(self.n_bits)

    def _after_shortening(self, agreement: Any) -> Any:
        return agreement + (1 - agreement) * self._chance

    @property
    def _rows_in_cache(self) -> int | None:
        """The rows to take at a time within a block, for a family that passes over codes again."""
        return None

    def _blocks(self, rows: Rows) -> list[slice]:
        n_hashes = int(self.n_hashes)
        per_entry, per_row = self._costs(n_hashes)
        return rows.blocks(_BLOCK_COST / per_entry, (per_row + n_hashes) / per_entry)

    # What users call.

    @atomic
    def fit(self, X: Any, y: Any = None) -> Self:
        """Draw the hash functions.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            Rows like those that will be hashed.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted hasher.
        """
        return self._fit_checked(self._validate(X, reset=True))

    @atomic
    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Draw the hash functions, and hash ``X``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows to hash.
        y : None
            Ignored.

        Returns
        -------
        ndarray or sparse matrix
            What :meth:`transform` gives.
        """
        rows = self._validate(X, reset=True)
        return self._fit_checked(rows)._encode(rows, queries=False)

    def transform(self, X: Any) -> Any:
        """Hash each row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_rows, n_features)
            The rows to hash.

        Returns
        -------
        ndarray or sparse matrix
            For ``encode="ordinal"``, int64 codes below 2**53, of shape (n_rows, n_hashes).
            For ``"packed"``, their bits as uint8, in the order of :func:`numpy.packbits`.
            For ``"onehot"``, CSR with ``2**n_bits`` columns for each hash.
        """
        return self._encode(self._validate(X), queries=False)

    def transform_queries(self, X: Any) -> Any:
        """Hash rows that will be compared with the output of :meth:`transform`.

        Only an asymmetric hasher gives other codes here than there.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            The queries.

        Returns
        -------
        ndarray or sparse matrix
            Codes in the encoding of :meth:`transform`.
        """
        return self._encode(self._validate(X), queries=True)

    def collision_probability(self, X: Any, Y: Any = None) -> np.ndarray:
        """Give the exact chance that one hash agrees, for each pair of rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            The queries.
        Y : {array-like, sparse matrix} of shape (n_rows, n_features), default=None
            The rows. None means ``X``.

        Returns
        -------
        ndarray of shape (n_queries, n_rows)
            The chances, which allow for ``n_bits``.
        """
        left = self._validate(X)
        right = left if Y is None else self._validate(Y)
        out = np.empty((len(left), len(right)))

        def fill(block: slice) -> None:
            out[block] = self._after_shortening(self._agreement(left[block], right))

        # Each block prepares the rows on the right anew, so it has at least 128 queries.
        Runner.of(self).map(fill, even_blocks(len(left), max(128, 2**18 / len(right))), "Comparing")
        return out

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of :meth:`transform`, by the class and a number.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the names seen in ``fit``.

        Returns
        -------
        ndarray of str
            The names. More than 2**22 one-hot columns are refused.
        """
        # scikit-learn asks for all names whenever a notebook shows a fitted estimator.
        if self.encode == "onehot":
            check_size(self._n_features_out, MAX_NAMES, "names", "Lower n_bits or n_hashes.")
        if isinstance(input_features, NumberedNames):
            check_is_fitted(self)
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    "input_features should have length equal to number of features "
                    f"({self.n_features_in_}), got {len(input_features)}"
                )
            input_features = None
        return super().get_feature_names_out(input_features)

    def _fit_checked(self, rows: Rows) -> Self:
        self._fit_rows(rows)
        warn_if_alike(self, rows)
        return self

    def _check_parameters(self) -> None:
        check_integer("n_hashes", self.n_hashes, 1, MAX_HASHES)
        check_option("encode", self.encode, self._encodings)
        if self.n_bits is not None:
            most = _MAX_ONEHOT_BITS if self.encode == "onehot" else _codes.CODE_BITS
            check_integer("n_bits", self.n_bits, 1, most)
        self._check_own_parameters()
        if self.encode != "ordinal" and self._code_bits is None:
            raise ValueError(f"encode={self.encode!r} needs short codes; set n_bits, say to 8.")

    def _check_loaded(self) -> None:
        self._check_parameters()
        require(hasattr(self, "_seed") and hasattr(self, "n_features_in_"), "a fit is incomplete")

    def _validate(self, X: Any, reset: bool = False) -> Rows:
        if not reset:
            check_is_fitted(self)
        self._check_parameters()
        return validate_rows(self, X, self._domain, reset=reset, runner=Runner.of(self).quiet)

    def _write_codes(self, rows: Rows, queries: bool, out: np.ndarray) -> None:
        """Write a block's packed or ordinal codes."""
        n_bits = int(self._code_bits or 0)
        for piece in even_blocks(len(rows), self._rows_in_cache or len(rows)):
            if n_bits:
                codes = self._codes(rows[piece], queries)
                out[piece] = _codes.pack(codes, n_bits) if self.encode == "packed" else codes
            else:
                self._hash_into(rows[piece], queries, out[piece])

    def _encode(self, rows: Rows, queries: bool) -> Any:
        n_bits, packed = int(self._code_bits or 0), self.encode == "packed"
        width = self._n_features_out if packed else int(self.n_hashes)
        advice = "Lower n_hashes, pack the codes, or transform fewer rows at a time."
        check_size(len(rows) * width, MAX_CODES, "codes", advice)
        out = np.empty((len(rows), width), dtype=np.uint8 if packed else np.int64)

        def fill(block: slice) -> None:
            self._write_codes(rows[block], queries, out[block])

        Runner.of(self).map(fill, self._blocks(rows), "Hashing")
        if self.encode != "onehot":
            return out
        out += np.arange(width) << n_bits
        starts = np.arange(len(rows) + 1) * width
        return make_csr(np.ones(out.size), out.ravel(), starts, self._n_features_out)

    @property
    def _n_features_out(self) -> int:
        check_is_fitted(self)
        n_hashes, n_bits = int(self.n_hashes), int(self._code_bits or 0)
        widths = {"packed": (n_hashes * n_bits + 7) // 8, "onehot": n_hashes << n_bits}
        return widths.get(self.encode, n_hashes)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_seed")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = not self._domain.signed
        tags.transformer_tags.preserves_dtype = []
        return tags


class InPlaceHasher(Hasher):
    """A hasher that writes its codes straight into the array that is returned."""

    @abstractmethod
    def _hash_into(self, rows: Rows, queries: bool, out: np.ndarray) -> None:
        """Fill ``out`` with whole codes."""

    def _hash(self, rows: Rows, queries: bool = False) -> np.ndarray:
        out = np.empty((len(rows), int(self.n_hashes)), dtype=np.int64)
        self._hash_into(rows, queries, out)
        return out

    def _hash_queries(self, rows: Rows) -> np.ndarray:
        return self._hash(rows, queries=True)


class DistanceHasher(Hasher):
    """A hasher whose codes alone tell how far apart two rows are."""

    def _distance_from(self, agreement: np.ndarray) -> np.ndarray:
        """Invert the law of agreement."""
        return 1.0 - agreement

    def estimate_distance(self, A: Any, B: Any = None) -> np.ndarray:
        """Estimate the distance of each pair of rows from their codes alone.

        Parameters
        ----------
        A : {array-like, sparse matrix}
            Output of :meth:`transform`, in this hasher's encoding.
        B : {array-like, sparse matrix}, default=None
            More such output. None means ``A``.

        Returns
        -------
        ndarray of shape (len(A), len(B))
            The estimates, corrected for the chance agreement of short codes.
        """
        check_is_fitted(self)
        self._check_parameters()
        left = self._decode(A, "A")
        return self._estimate(left, left if B is None else self._decode(B, "B"))

    def _estimate(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        def estimate(block: slice) -> np.ndarray:
            if self._code_bits == 1:
                equal = self.n_hashes - _codes.count_unequal_bits(left[block], right)
            else:
                equal = _codes.count_equal(left[block], right)
            agreement = (equal / self.n_hashes - self._chance) / (1 - self._chance)
            return self._distance_from(np.maximum(agreement, 0.0))

        return self._by_blocks(estimate, left, right)

    def _by_blocks(
        self, estimate: Callable[[slice], np.ndarray], left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        out = np.empty((len(left), len(right)))

        def fill(block: slice) -> None:
            out[block] = estimate(block)

        blocks = even_blocks(len(left), 2**24 / len(right) / (right.shape[1] + 64))
        Runner.of(self).map(fill, blocks, "Estimating")
        return out

    def _decode(self, codes: Any, name: str) -> np.ndarray:
        """Give 64-bit words if the codes are single bits, else int64 codes."""
        given = check_array(codes, accept_sparse=self.encode == "onehot", input_name=name)
        n_hashes, n_bits = int(self.n_hashes), int(self._code_bits or _codes.CODE_BITS)
        problem = ValueError(
            f"{name} is not what this hasher's transform gives: {self._n_features_out} columns "
            f"of {self.encode} codes. It has shape {given.shape} and dtype {given.dtype}."
        )
        if given.shape[1] != self._n_features_out:
            raise problem
        if self.encode == "onehot":
            given = _codes.from_onehot(given, n_hashes, n_bits)
        limit = 256 if self.encode == "packed" else 2**n_bits
        if given is None or given.min() < 0 or int(given.max()) >= limit:
            raise problem
        if given.dtype.kind == "f" and (given % 1).any():
            raise problem
        if self.encode == "packed":
            packed = given.astype(np.uint8, copy=False)
            return (
                _codes.as_words(packed) if n_bits == 1 else _codes.unpack(packed, n_hashes, n_bits)
            )
        given = given.astype(np.int64, copy=False)
        return _codes.as_words(_codes.pack(given, 1)) if n_bits == 1 else given
