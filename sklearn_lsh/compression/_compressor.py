"""The supervised compressor of categorical columns."""

from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.caller import warn_caller
from sklearn_lsh._utils.columns import is_column, unwrap
from sklearn_lsh._utils.estimator import Estimator, atomic
from sklearn_lsh._utils.parameters import check_integer, check_real, is_auto
from sklearn_lsh.compression._merging import group_rows
from sklearn_lsh.compression._sparse_table import SparseTable, add_rows
from sklearn_lsh.compression._tables import Table, as_table, count_pairs, mean_classes, most_typical
from sklearn_lsh.compression._unseen import look_up, sign_of_change
from sklearn_lsh.compression._values import number_values, read_columns

#: "auto" pools a value whose rows are outweighed this many times by the estimated smoothing.
_OUTWEIGHED = 5
#: The limits of that frequency.
_ALWAYS_RARE, _NEVER_RARE = 3, 100
_BIN = (
    "If y is a quantity, cut it into bins first, as pandas.qcut(y, 10, labels=False) or "
    "KBinsDiscretizer does."
)


class _Column(NamedTuple):
    """What ``fit`` learns about one column."""

    mapping: dict[Any, int]
    n_categories: int
    unseen_code: int
    information: tuple[float, float]
    min_frequency: int
    smoothing: float


class CategoryCompressor(OneToOneFeatureMixin, TransformerMixin, Estimator):
    """Merge the values of categorical columns, losing the least information about the label.

    This is the agglomerative information bottleneck, on each column alone. Rare values are pooled
    first. Then the values whose merging loses the least mutual information are merged in rounds.
    Last, each value moves to the category that predicts its labels best. The search of
    ``LSHNeighbors(metric="mil")`` finds the pairs, so time grows about linearly with the number
    of values. Memory grows with the number of distinct (value, class) pairs.

    ``fit_transform`` is ``fit`` and then ``transform``, with no cross fitting, since the codes of
    different folds would not mean the same. So the codes do fit the training labels somewhat
    too well: judge a model on rows that the compressor has not seen.

    Parameters
    ----------
    n_categories : int, default=32
        The number of categories to merge each column down to.
    max_loss : float, default=None
        Stop early, with more categories, rather than lose over this many nats of a column's
        mutual information. With ``n_categories=1`` it alone decides. What the pooling of rare
        values loses is not counted.
    min_frequency : int or "auto", default="auto"
        Values in fewer rows than this are pooled, since the category of a rare value would
        give its rows' labels away. 1 pools nothing. ``"auto"`` takes, for each column, a fifth of
        the automatic smoothing, from 3 to 100: the less a column as a whole tells about the
        label, the more rows a value needs to be believed.
    smoothing : float or "auto", default="auto"
        Judge each value as if it had this many more rows, with the labels of the whole table.
        ``"auto"`` estimates it for each column from how much more the values differ than chance
        would have them. 0 trusts the counts.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.
    verbose : bool, default=False
        Show progress bars.

    Attributes
    ----------
    mapping_ : list of dict
        For each column, the code of each value seen in ``fit``. None, NaN and ``pandas.NA`` are
        one value, with the key None, and times with a zone are keyed in UTC. Codes run from 0, in
        rising order of the mean position of their rows' labels in ``classes_``: for two classes,
        of the second one's share.
    unseen_codes_ : ndarray of shape (n_features_in_,)
        For each column, the code of values not seen in ``fit``. It is that of the pooled rare
        values or, if there are none, of the category most like the whole table.
    n_categories_ : ndarray of shape (n_features_in_,)
        The number of codes of each column.
    information_ : ndarray of shape (n_features_in_, 2)
        For each column, the mutual information with the training labels that its codes keep,
        and that of its original values, in nats. Rare values inflate the second.
    min_frequency_ : ndarray of shape (n_features_in_,)
        The frequency below which each column's values were pooled.
    smoothing_ : ndarray of shape (n_features_in_,)
        The smoothing of each column.
    classes_ : ndarray of shape (n_classes,)
        The labels.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    See Also
    --------
    sklearn.preprocessing.TargetEncoder : One number for each value instead.

    References
    ----------
    Slonim and Tishby, "Agglomerative Information Bottleneck".

    Examples
    --------
    >>> from sklearn_lsh import CategoryCompressor
    >>> X = [["ant"], ["bee"], ["cat"], ["dog"]] * 20
    >>> y = ["insect", "insect", "mammal", "mammal"] * 20
    >>> compressor = CategoryCompressor(2).fit(X, y)
    >>> compressor.mapping_
    [{'ant': 0, 'bee': 0, 'cat': 1, 'dog': 1}]
    >>> compressor.transform([["dog"], ["ant"]])
    array([[1],
           [0]])
    >>> compressor.information_.round(3)
    array([[0.693, 0.693]])
    """

    #: Format 1 cut the times of NumPy and polars to microseconds, and its mappings still do.
    _rounds_times = False

    def __init__(
        self,
        n_categories: int = 32,
        *,
        max_loss: float | None = None,
        min_frequency: int | str = "auto",
        smoothing: float | str = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_categories = n_categories
        self.max_loss = max_loss
        self.min_frequency = min_frequency
        self.smoothing = smoothing
        self.n_jobs = n_jobs
        self.verbose = verbose

    @atomic
    def fit(self, X: Any, y: Any) -> Self:
        """Choose the categories of each column.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_features)
            Strings, numbers or pandas categoricals, which may be missing. Dates, intervals and
            other hashable values work too; those of your own classes can only be pickled.
        y : array-like of shape (n_rows,)
            The labels, of two or more classes.

        Returns
        -------
        self : object
            The fitted compressor.
        """
        n_categories, runner = check_integer("n_categories", self.n_categories), Runner.of(self)
        max_loss = np.inf if self.max_loss is None else check_real("max_loss", self.max_loss)
        if not is_auto("min_frequency", self.min_frequency):
            check_integer("min_frequency", self.min_frequency)
        if not is_auto("smoothing", self.smoothing):
            check_real("smoothing", self.smoothing, 0, 1e9)
        columns = read_columns(self, X, reset=True)
        self.classes_, labels = _read_labels(y)
        n_classes, results = len(self.classes_), []
        for values, numbers in columns:
            if len(numbers) != len(labels):
                raise ValueError(
                    "Found input variables with inconsistent numbers of samples: "
                    f"[{len(numbers)}, {len(labels)}]"
                )
            table = count_pairs(numbers, labels, (len(values), n_classes))
            min_frequency, smoothing = self._caution(table)
            pooled = _pool(table, min_frequency)
            counts: Any = as_table(add_rows(table, pooled))
            groups = group_rows(counts.smoothed(smoothing), counts, n_categories, max_loss, runner)
            codes = _in_order_of_label(counts, groups)
            sums, original = counts.summed(codes), SparseTable.of(table).information()
            has_pool = table.sum(axis=1).min() < min_frequency
            results.append(
                _Column(
                    mapping=dict(zip(values, codes[pooled].tolist(), strict=True)),
                    n_categories=len(sums),
                    unseen_code=codes[-1] if has_pool else most_typical(sums),
                    information=(min(sums.information(), original), original),
                    min_frequency=min_frequency,
                    smoothing=smoothing,
                )
            )
        self.__dict__.pop("_rounds_times", None)
        self.mapping_ = [column.mapping for column in results]
        self.n_categories_ = np.array([column.n_categories for column in results])
        self.unseen_codes_ = np.array([column.unseen_code for column in results])
        self.information_ = np.array([column.information for column in results])
        self.min_frequency_ = np.array([column.min_frequency for column in results])
        self.smoothing_ = np.array([column.smoothing for column in results])
        return self

    def _caution(self, table: Any) -> tuple[int, float]:
        """Give one column's least frequency and its smoothing."""
        estimate = _estimate_smoothing(as_table(add_rows(table, _pool(table, _ALWAYS_RARE))))
        believable = np.clip(np.ceil(estimate / _OUTWEIGHED), _ALWAYS_RARE, _NEVER_RARE)
        return (
            int(believable if self.min_frequency == "auto" else self.min_frequency),
            float(estimate if self.smoothing == "auto" else self.smoothing),
        )

    def transform(self, X: Any) -> np.ndarray:
        """Replace each value by the code of its category.

        Parameters
        ----------
        X : array-like or data frame of shape (n_rows, n_features)
            The columns. Values not seen in ``fit`` get ``unseen_codes_``. A column
            that has changed its type, or holds nothing but such values, draws a warning.

        Returns
        -------
        ndarray of shape (n_rows, n_features)
            The codes, as int64.
        """
        check_is_fitted(self)
        coded, changes = [], []
        for j, (values, numbers) in enumerate(read_columns(self, X, reset=False)):
            codes = look_up(self.mapping_[j], values, self._rounds_times)
            # With one category, every value gets the same code, seen or not.
            if (is_new := codes < 0).any() and self.n_categories_[j] > 1:
                name = getattr(self, "feature_names_in_", range(self.n_features_in_))[j]
                if change := sign_of_change(self.mapping_[j], values, numbers, is_new):
                    changes.append(f"column {name!r} {change}")
            coded.append(np.where(is_new, self.unseen_codes_[j], codes)[numbers])
        if changes:
            warn_caller(
                f"X has changed since fit: {'; '.join(changes[:3])}{'; ...' * (len(changes) > 3)}. "
                "Such values all get the code of unseen ones. Give each column the type and the "
                "spelling that it had, with dtype= in read_csv for instance, or fit again."
            )
        return np.column_stack(coded)

    @classmethod
    def _upgrade(cls, version: int, state: dict[str, Any]) -> dict[str, Any]:
        if version > 1 or "mapping_" not in state["fitted"]:
            return state
        return state | {"fitted": state["fitted"] | {"_rounds_times": True}}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = []
        return tags


def _read_labels(y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give the classes, and the position of each row's among them."""
    if y is None:
        raise ValueError("CategoryCompressor requires y to be passed, but the target y is None.")
    if np.ma.is_masked(y := unwrap(y, "y")):
        y = y.tolist()
    if not is_column(y) or not len(y):
        # As objects, since NumPy would turn a NaN or a number in a list of strings into a string.
        y = column_or_1d(np.array(y, dtype=object) if isinstance(y, list | tuple) else y, warn=True)
    values, labels = number_values(y, "y")
    if None in values:
        raise ValueError("y has missing labels (None or NaN); drop those rows first.")
    if len({isinstance(value, str) for value in values}) > 1:
        raise ValueError("y mixes strings and numbers; give all labels one type.")
    if any(isinstance(value, float) and not value.is_integer() for value in values):
        raise ValueError(f"y is continuous, but mutual information is counted over classes. {_BIN}")
    if len(values) < 2:
        raise ValueError(
            f"y has one class, {values[0]!r}, so no value tells anything about it; give rows of "
            "at least two classes."
        )
    if _is_quantity(values, np.bincount(labels)):
        warn_caller(
            f"y has {len(values):,} distinct values in {len(labels):,} rows, and each is taken for "
            f"a class of its own, of which so few rows tell next to nothing. {_BIN}"
        )
    return np.array(values), labels


def _is_quantity(classes: list[Any], sizes: np.ndarray) -> bool:
    """Tell prices, times and ids from classes, which repeat or are numbered without gaps."""
    if 2 * len(classes) > sizes.sum() > 20:
        return True
    is_many = len(classes) > max(50, sizes.sum() / 20) and np.mean(sizes == 1) > 0.1
    are_numbers = all(isinstance(label, int | float) for label in classes)
    return bool(is_many and are_numbers and classes[-1] - classes[0] > 1.2 * len(classes))


def _pool(table: Any, min_frequency: int) -> np.ndarray:
    """Number the common values from 0, and give all the rare ones the next number."""
    is_common = table.sum(axis=1) >= min_frequency
    return np.where(is_common, np.cumsum(is_common) - 1, is_common.sum())


def _in_order_of_label(counts: Table, groups: np.ndarray) -> np.ndarray:
    """Renumber the groups by their mean class, so that a tree can split on the codes."""
    means = mean_classes(counts.summed(groups))
    return np.argsort(np.argsort(means, kind="stable"))[groups]


def _estimate_smoothing(counts: Table) -> float:
    """Fit the concentration of a Dirichlet prior on the values' distributions, by moments.

    At concentration s, a value of m rows adds about 1 + (m - 1) / (s + 1) to Pearson's χ² for
    each class but one.
    """
    sizes, total = counts.masses, counts.masses.sum()
    chi_squared = counts.chi_squared() / (counts.cells.shape[1] - 1)
    excess, room = chi_squared - (len(sizes) - 1), total - sizes @ sizes / total - len(sizes) + 1
    return float(np.clip(room / excess - 1, 0, total) if excess > 0 else total)
