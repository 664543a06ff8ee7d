"""From a Dask collection to validated rows, one partition at a time."""

from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import dask.bag as db
import dask.dataframe as dd
import numpy as np
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from sklearn_lsh._utils.rows import Rows, SparseRows
from sklearn_lsh._utils.validation import Domain, as_rows
from sklearn_lsh.dask._tasks import Task


def partitions_of(X: Any, vectorizer: Any) -> list[Task]:
    """Give one task for each partition, and refuse what cannot hold rows or documents."""
    if not isinstance(X, db.Bag | da.Array | dd.Series | dd.DataFrame):
        kind = type(X).__name__
        advice = (
            "Make one with from_delayed."
            if dask.is_dask_collection(X)
            else "For data in memory use Deduplicator or LSHNeighbors, or cut them into "
            "partitions with dask.bag.from_sequence or dask.array.from_array."
        )
        raise ValueError(f"X must be a Dask Bag, Series, DataFrame or Array; got {kind}. {advice}")
    n_dimensions = getattr(X, "ndim", 1)
    if n_dimensions not in (1, 2):
        raise ValueError(f"X must have one or two dimensions; it has {n_dimensions}.")
    if vectorizer is None and n_dimensions == 1:
        raise ValueError(
            f"X is a one-dimensional {type(X).__name__}, so it must hold documents; pass "
            "vectorizer=ShingleVectorizer() to turn them into sets."
        )
    if isinstance(X, da.Array):
        whole_rows = X.rechunk({1: -1}) if X.ndim == 2 and X.numblocks[1] > 1 else X
        return whole_rows.to_delayed().ravel().tolist()
    # Dask joins Parquet files when it reads few of their columns. Results would then no longer
    # line up with the partitions of the frame that X was taken from.
    with dask.config.set({"optimization.tune.active": False}):
        partitions = X.to_delayed()
    return partitions if len(partitions) == X.npartitions else X.to_delayed(optimize_graph=False)


def check_vectorizer(vectorizer: Any) -> None:
    """Refuse a vectorizer that cannot transform one partition as it does any other."""
    if vectorizer is None:
        return
    if isinstance(vectorizer, type) or not hasattr(vectorizer, "transform"):
        raise ValueError(
            "vectorizer must be None, or an instance with a transform method such as "
            f"ShingleVectorizer(); got {vectorizer!r}."
        )
    if hasattr(vectorizer, "__sklearn_tags__") and hasattr(vectorizer, "fit"):
        check_is_fitted(
            vectorizer,
            msg="vectorizer is an unfitted %(name)s, and is never fitted here: no process sees "
            "all documents. Fit it to a sample first, or use ShingleVectorizer.",
        )


def size_of(partition: Any) -> int:
    """Count the rows or documents of a partition."""
    return partition.shape[0] if hasattr(partition, "shape") else len(partition)


def column_names(X: Any, vectorizer: Any) -> np.ndarray | None:
    """Give the names of a frame's columns, if they are features and all are strings."""
    if vectorizer is None and all(isinstance(name, str) for name in getattr(X, "columns", [0])):
        return np.asarray(X.columns, dtype=object)
    return None


@dataclass(frozen=True)
class Reader:
    """Turns the content of a partition into rows."""

    domain: Domain
    vectorizer: Any
    #: The width that all rows must have, once it is known.
    n_features: int | None = None

    def of_width(self, n_features: int) -> "Reader":
        """The same reader, refusing any other width."""
        return replace(self, n_features=n_features)

    def rows(self, partition: Any, chosen: np.ndarray | None = None) -> Rows:
        """Give all rows, or the chosen ones; no other document is vectorized."""
        n_rows = size_of(partition) if chosen is None else len(chosen)
        if n_rows == 0:
            nothing = np.empty(0, dtype=np.int64)
            return SparseRows(np.zeros(1), nothing, None, self.n_features or 1)
        matrix = partition if chosen is None else _take(partition, chosen)
        if self.vectorizer is not None:
            # Arrow's strings come out many times faster at once than one by one.
            is_column = getattr(matrix, "ndim", 0) == 1
            matrix = self.vectorizer.transform(np.asarray(matrix, object) if is_column else matrix)
        rows = as_rows(matrix, self.domain)
        if len(rows) != n_rows:
            raise ValueError(
                f"vectorizer must give one row for each document; it gave {len(rows)} for {n_rows}."
            )
        self.check_width(rows)
        return rows

    def check_width(self, rows: Rows) -> None:
        """Refuse rows of another width than the known one."""
        if self.n_features not in (None, rows.n_features):
            raise ValueError(
                f"X has {rows.n_features} features, but {self.n_features} are expected: all "
                "partitions and queries must have the same columns."
            )


def _take(partition: Any, chosen: np.ndarray) -> Any:
    if hasattr(partition, "iloc"):
        return partition.iloc[chosen]
    if sparse.issparse(partition):
        return partition.tocsr()[chosen]
    if isinstance(partition, np.ndarray):
        return partition[chosen]
    return [partition[position] for position in chosen.tolist()]


def common_width(widths: list[int]) -> int:
    """Give the one width of the partitions that have rows."""
    if not widths:
        raise ValueError("X has no rows in any partition; at least one is needed.")
    if len(set(widths)) > 1:
        raise ValueError(
            f"The partitions of X have from {min(widths)} to {max(widths)} features; all must "
            "have the same columns."
        )
    return widths[0]
