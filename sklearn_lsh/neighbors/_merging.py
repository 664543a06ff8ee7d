"""The merging of two fitted ``LSHNeighbors``: what they must share, and what can be reused."""

import numbers
from typing import Any

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.equality import same
from sklearn_lsh._utils.rows import like
from sklearn_lsh.neighbors._ids import Ids
from sklearn_lsh.neighbors._segments import Collection


def merged(index: Any, other: Any) -> Collection:
    """Give the collection of ``index`` with the rows of ``other`` appended."""
    ours, theirs = index._fitted(), other._fitted()
    index._check_unchanged()
    mine, its = _identity(index), _identity(other)
    for name in mine:
        if not same(mine[name], its[name]):
            raise ValueError(
                f"Cannot merge indexes that differ in {name}: {mine[name]!r} here and "
                f"{its[name]!r} in the other. Fit both with the same, or append the other's "
                "rows with partial_fit."
            )
    runner = Runner.of(index)
    if _hash_alike(index, other) and type(ours.layout) is type(theirs.layout):
        return ours.join(theirs, index._parameters_now, runner)
    rows = like(theirs.rows(), ours.layout)
    return ours.add(rows, index._parameters_now, runner, theirs.removed)


def merged_ids(index: Any, other: Any) -> Ids | None:
    """Give the ids of both. Neither index is the newer, so none of its rows replaces another."""
    removed, ours, theirs = other._fitted().removed, index._ids, other._ids
    if ours is None and theirs is None:
        return None
    if ours is None or theirs is None:
        raise ValueError("Cannot merge an index that has ids with one that has none.")
    shared = ours.live_rows(np.delete(theirs.values, removed), index._collection.removed)
    if len(shared):
        raise ValueError(
            f"Cannot merge indexes that share {len(shared):,} of their ids, such as "
            f"{ours.values.item(shared[0])!r}. Remove those rows from one of them first."
        )
    return ours.extended(theirs.values)


def _identity(index: Any) -> dict[str, Any]:
    """Give what two indexes must share to be merged."""
    parameters, collection = index.get_params(deep=False), index._collection
    is_seeded = isinstance(index.random_state, numbers.Integral)
    given = index._fitted_with["metric_params"] or {}
    return {
        "n_features_in_": index.n_features_in_,
        "feature_names_in_": getattr(index, "feature_names_in_", None),
        "metric": index.effective_metric_,
        "metric_params": {**given, **collection.metric.learnt()},
        "random_state (the seed)": collection.seed if is_seeded else None,
        **{name: parameters[name] for name in ("hasher", "K", "L")},
    }


def _hash_alike(index: Any, other: Any) -> bool:
    """Tell whether the other's tables are those that ``index`` would build for its rows."""
    if not (index._collection.is_fixed and other._collection.is_fixed):
        return False
    coder = index._collection.plan.coder
    if coder is None or not coder.is_ours or coder.envelope is not None:
        return False
    return same((index.K_, index.L_, index.hasher_), (other.K_, other.L_, other.hasher_), vars)
