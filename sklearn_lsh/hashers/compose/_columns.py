"""The columns that one part of a product or a mixture reads."""

from typing import Any

import numpy as np

from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.rows import DenseRows, Rows, Selection, SparseRows, count_below, starts_of
from sklearn_lsh._utils.validation import Domain, as_rows


def resolve(columns: Any, n_features: int, names: Any, part: str) -> Selection:
    """Turn a user's choice into distinct positions, as a slice wherever that can hold them."""
    try:
        chosen = _resolve(columns, n_features, names)
    except ValueError as error:
        raise ValueError(f"The columns of part {part!r}, {columns!r}, {error}.") from None
    if isinstance(chosen, np.ndarray) and (np.diff(chosen) != 1).any():
        return chosen
    step = chosen.step if isinstance(chosen, range) else 1
    stop = int(chosen[-1]) + step
    return slice(int(chosen[0]), stop if stop >= 0 else None, step)


def _resolve(columns: Any, n_features: int, names: Any) -> range | np.ndarray:
    chosen: range | np.ndarray
    if callable(columns):
        raise ValueError("are a callable; call it on your data and pass the result")
    if isinstance(columns, slice):
        start, stop = columns.start, columns.stop
        # As in ColumnTransformer, a slice of names includes its end.
        start = _positions([start], names)[0] if isinstance(start, str) else start
        stop = _positions([stop], names)[0] + 1 if isinstance(stop, str) else stop
        try:
            chosen = range(n_features)[start : stop : columns.step]
        except (TypeError, ValueError):
            raise ValueError("must be a slice of integers or of names") from None
    else:
        chosen = _listed(np.atleast_1d(columns), n_features, names)
    if not len(chosen):
        raise ValueError(f"are none of the {n_features} feature(s) of X")
    return chosen


def _listed(given: np.ndarray, n_features: int, names: Any) -> np.ndarray:
    if given.ndim == 1 and given.dtype.kind in "OU" and all(isinstance(c, str) for c in given):
        given = _positions(given.tolist(), names)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "biu"):
        raise ValueError("must be positions, names, a boolean mask or a slice")
    if given.dtype.kind == "b":
        if len(given) != n_features:
            raise ValueError(f"are a mask of length {len(given)}, for {n_features} feature(s)")
        return np.flatnonzero(given)
    if given.size and not -n_features <= int(given.min()) <= int(given.max()) < n_features:
        raise ValueError(f"are not all among the {n_features} feature(s) of X")
    positions = given.astype(np.int64) % n_features
    if len(np.unique(positions)) < len(positions):
        raise ValueError("hold one column twice")
    return positions


def _positions(wanted: list[str], names: Any) -> np.ndarray:
    if names is None:
        raise ValueError(
            "are names, which need a data frame. Give positions instead, as a hasher inside "
            "LSHNeighbors always must"
        )
    position_of = {name: position for position, name in enumerate(names)}
    if missing := [name for name in wanted if name not in position_of]:
        raise ValueError(f"include {missing[0]!r}, which X does not have")
    return np.array([position_of[name] for name in wanted], dtype=np.int64)


def width_of(chosen: Selection, n_features: int) -> int:
    """Give the number of resolved columns."""
    return len(range(n_features)[chosen] if isinstance(chosen, slice) else chosen)


def is_everything(chosen: Selection, n_features: int) -> bool:
    """Tell whether resolved columns leave the rows as they are."""
    return isinstance(chosen, slice) and chosen == slice(0, n_features, 1)


@kernel
def _copy_span(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    low: int,
    high: int,
    new_starts: np.ndarray,
    new_columns: np.ndarray,
    new_values: np.ndarray,
) -> None:
    """Copy each row's entries from column ``low`` up to ``high``; ``values`` may be empty."""
    for row in range(len(starts) - 1):
        own, at = columns[starts[row] : starts[row + 1]], new_starts[row]
        first = count_below(own, low)
        count = count_below(own, high) - first
        source, target = own[first:], new_columns[at:]
        for i in range(count):
            target[i] = source[i] - low
        if len(values):
            weights, copies = values[starts[row] + first :], new_values[at:]
            for i in range(count):
                copies[i] = weights[i]
        new_starts[row + 1] = at + count


def _span(rows: SparseRows, low: int, high: int) -> SparseRows:
    room = rows.starts[-1] - rows.starts[0]
    starts, columns = np.zeros(len(rows) + 1, dtype=np.int64), np.empty(room, rows.columns.dtype)
    given = rows.values_or_empty
    values = np.empty(room if len(given) else 0)
    _copy_span(rows.starts, rows.columns, given, low, high, starts, columns, values)
    kept = None if rows.values is None else values[: starts[-1]]
    return SparseRows(starts, columns[: starts[-1]], kept, high - low)


def _select_sparse(rows: SparseRows, chosen: Selection) -> SparseRows:
    """Pick columns in memory that does not grow with the width, unlike SciPy's indexing."""
    if isinstance(chosen, slice) and chosen.step == 1:
        return _span(rows, chosen.start, chosen.stop)
    rows, width = rows.trimmed(), width_of(chosen, rows.n_features)
    if isinstance(chosen, slice):
        positions, rests = np.divmod(rows.columns.astype(np.int64) - chosen.start, chosen.step)
        is_kept = (rests == 0) & (positions >= 0) & (positions < width)
    else:
        order = np.argsort(chosen)
        positions = order[np.searchsorted(chosen[order], rows.columns) % width]
        is_kept = chosen[positions] == rows.columns
    starts, kept = starts_of(is_kept)[rows.starts], np.flatnonzero(is_kept)
    is_reordered = chosen.step < 0 if isinstance(chosen, slice) else (np.diff(chosen) < 0).any()
    if is_reordered:
        owners = np.repeat(np.arange(len(rows)), np.diff(starts))
        kept = kept[np.lexsort((positions[kept], owners))]
    values = None if rows.values is None else rows.values[kept]
    return SparseRows(starts, positions[kept], values, width)


def select(rows: Rows, chosen: Selection, domain: Domain, part: str) -> Rows:
    """Give resolved columns of the rows, as a hasher with this domain reads them."""
    name = f"X, in the columns of part {part!r},"
    if isinstance(rows, DenseRows):
        return as_rows(rows.values[:, chosen], domain, name)
    if not domain.values:
        rows = rows.with_values(None)
    is_whole = is_everything(chosen, rows.n_features)
    rows = rows.trimmed() if is_whole else _select_sparse(rows, chosen)
    if not domain.values:
        return rows
    if not domain.signed and rows.weights.min(initial=0) < 0:
        as_rows(rows.to_matrix(), domain, name)  # Raises the usual error.
    return rows.with_values(rows.weights)
