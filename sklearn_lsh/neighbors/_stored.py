"""A collection as the plain values that doc/format.rst describes, and back.

Stored values may come from anywhere, so all that a kernel would trust is checked here.
"""

import dataclasses
from typing import Any

import numpy as np
from scipy import sparse

from sklearn_lsh._utils.lazy import Once
from sklearn_lsh._utils.pairs import is_among
from sklearn_lsh._utils.parameters import check_flag, check_integer, check_option, check_real
from sklearn_lsh._utils.rows import DenseRows, Rows, SparseRows, column_dtype, frozen
from sklearn_lsh._utils.state import MappedArray, confirm, fields_of, require, stored_array
from sklearn_lsh._utils.validation import Domain, as_rows
from sklearn_lsh.index._coder import Coder, check_hasher
from sklearn_lsh.index._methods import algorithms, method_of
from sklearn_lsh.index._plan import MAX_TABLE_HASHES, Budget, Plan
from sklearn_lsh.index.norm_ranging._search import NormRanging
from sklearn_lsh.index.tables._buckets import MAX_ROWS
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.neighbors._segments import Collection, Segment, plan_for


def collection_state(collection: Collection) -> dict[str, Any]:
    """Give the rows, the removed rows, the plan and whatever spares a rebuild."""
    return {
        "seed": collection.seed,
        "plan": _plan_state(collection.plan),
        "n_planned": collection.n_planned,
        "removed": collection.removed,
        "segments": [_segment_state(segment) for segment in collection.segments],
    }


def read_collection(state: dict[str, Any], metric: Metric, n_features: int) -> Collection:
    """Undo :func:`collection_state`."""
    plan = _read_plan(state["plan"], metric, n_features)
    n_planned = check_integer("n_planned", state["n_planned"], plan.algorithm != "exact", MAX_ROWS)
    segments = tuple(
        _StoredSegment(stored, metric, n_features, plan, n_planned) for stored in state["segments"]
    )
    require(len({type(segment.layout) for segment in segments}) == 1, "the rows have no one layout")
    removed = _row_numbers(state["removed"], "removed", sum(s.size for s in segments))
    seed = check_integer("seed", state["seed"], 0, 2**64 - 1)
    collection = Collection(metric, seed, plan, n_planned, segments, removed)
    for segment, start in zip(segments, collection.starts, strict=False):
        require(is_among(segment.skipped + start, removed).all(), "a skipped row is not removed")
    return collection


def _row_numbers(stored: Any, name: str, n_rows: int) -> np.ndarray:
    confirm(stored)
    numbers = np.array(stored_array(stored, name, np.int64, None))
    rising = (numbers[1:] > numbers[:-1]).all()
    require(rising and ((numbers >= 0) & (numbers < n_rows)).all(), f"{name} lists no rising rows")
    return numbers


def _plan_state(plan: Plan) -> dict[str, Any]:
    coder = None if plan.coder is None else fields_of(plan.coder)
    return fields_of(plan) | {"coder": coder, "budgets": [b._asdict() for b in plan.budgets]}


def _read_plan(state: dict[str, Any], metric: Metric, n_features: int) -> Plan:
    state = {name: value for name, value in state.items() if name != "slack"}
    if state["algorithm"] == "inverted":  # It left posting lists unread, which saved too little.
        return Plan()
    coder = None if state["coder"] is None else Coder(**state["coder"])
    budgets = tuple(Budget(budget["k"], budget["count"]) for budget in state["budgets"])
    plan = dataclasses.replace(Plan(**state), coder=coder, budgets=budgets)
    check_integer("k", plan.k, 0)
    check_option("algorithm", plan.algorithm, algorithms())
    check_flag("filtered", plan.filtered)
    for budget in budgets:
        check_integer("k", budget.k)
        check_integer("count", budget.count, 1, 2 * MAX_ROWS)
    if plan.recall is not None or plan.algorithm == "sketch" or plan.filtered:
        check_real("recall", plan.recall, 0, 1, "(]")
    kind = method_of(plan)
    is_hashed = kind is not None and (kind.is_hashed or not kind.accepts(metric))
    require((coder is not None) == is_hashed, "the plan and its hasher disagree")
    if coder is not None:
        _check_coder(coder, metric, n_features)
    if coder is not None and plan.algorithm == "tables":
        n_hashes = check_integer("K", plan.K) * check_integer("L", plan.L)
        require(n_hashes <= coder.n_hashes <= MAX_TABLE_HASHES, "K and L do not fit the hasher")
    else:
        require(plan.K is None and plan.L is None, "a plan without tables has K or L")
    return plan if "k" in state else _from_format_1(plan)


def _from_format_1(plan: Plan) -> Plan:
    """Every plan for k neighbours had budgets, and expected the recall of its own sample."""
    if not plan.budgets or plan.coder is None:
        return plan
    kept = plan.budgets if method_of(plan) is NormRanging else ()
    expected = min(plan.expected_recall, plan.recall or 1.0)
    return dataclasses.replace(plan, k=plan.budgets[0].k, budgets=kept, expected_recall=expected)


def _check_coder(coder: Coder, metric: Metric, n_features: int) -> None:
    check_hasher(coder.hasher, metric, "the stored one")
    check_integer("n_hashes", coder.n_hashes, 1, MAX_TABLE_HASHES)
    if coder.envelope is not None:
        stored_array(coder.envelope, "envelope", np.float64, 2, None)
    if coder.is_ours:
        coder.hasher._check_parameters()
        width = getattr(coder.hasher, "n_features_in_", None)
        require(
            width == n_features and coder.hasher.__sklearn_is_fitted__(),
            "the hasher is not fitted to rows like these",
        )


def _segment_state(segment: Segment) -> dict[str, Any]:
    rows = segment.rows
    if isinstance(rows, DenseRows):
        arrays: dict[str, Any] = {"values": rows.values}
    else:
        rows = rows.trimmed()
        arrays = {"starts": rows.starts, "columns": rows.columns, "values": rows.values}
    if isinstance(segment, _StoredSegment):
        segment.confirm_cache()
    method = segment.index().method if segment.n_indexed and method_of(segment.plan) else None
    return {"rows": arrays, "skipped": segment.skipped, "cache": method and method.cache()}


def _read_rows(arrays: dict[str, Any], domain: Domain, n_features: int) -> Rows:
    """Check types, shapes and offsets, without reading any entry."""
    values = arrays["values"]
    if "starts" not in arrays:
        require(domain.dense, "the rows are dense, and the metric reads sparse ones")
        return DenseRows(stored_array(values, "values", (np.float32, np.float64), None, n_features))
    columns = stored_array(arrays["columns"], "columns", column_dtype(n_features), None)
    starts = stored_array(arrays["starts"], "starts", np.int64, None)
    spans = len(starts) and starts[0] == 0 and starts[-1] == len(columns)
    require(spans and (starts[1:] >= starts[:-1]).all(), "starts does not fit columns")
    values = stored_array(values, "values", np.float64, len(columns)) if domain.values else None
    return SparseRows(starts, columns, values, n_features)


def _check_entries(rows: Rows, domain: Domain) -> None:
    """Refuse rows that validation would refuse or change."""
    for block in rows.blocks(2**20):
        part = rows[block]
        if isinstance(part, DenseRows):
            as_rows(part.values, domain, "A stored row")
            continue
        part = part.trimmed()
        values = np.ones(len(part.columns), np.uint8) if part.values is None else part.values
        matrix = sparse.csr_matrix(
            (values, part.columns, part.starts), (len(part), part.n_features)
        )
        columns = as_rows(matrix, domain, "A stored row").to_sparse().columns
        require(np.array_equal(columns, part.columns), "a row is unsorted, or repeats a column")


class _StoredSegment(Segment):
    """A segment from storage. If that is a mapped file, its rows are checked on first use."""

    def __init__(
        self, state: dict[str, Any], metric: Metric, n_features: int, plan: Plan, n_planned: int
    ) -> None:
        rows = _read_rows(state["rows"], metric.domain, n_features)
        skipped = frozen(_row_numbers(state["skipped"], "skipped", len(rows)))
        plan = plan_for(plan, n_planned, len(rows) - len(skipped))
        super().__init__(metric, plan, [rows], len(rows), skipped)
        self._arrays, self._checked = list(state["rows"].values()), Once[bool]()
        self._cache = state["cache"] or {}
        if kind := method_of(plan):
            self._cached = kind.read_cache(self._cache, plan, self.n_indexed)
        if not any(isinstance(array, MappedArray) for array in self._arrays):
            self._checked.get(self._check)

    def _check(self) -> bool:
        for array in self._arrays:
            confirm(array)
        _check_entries(self.layout, self.metric.domain)
        return True

    def confirm_cache(self) -> None:
        """Read the whole cache, so that damage to it is not stored under a new checksum."""
        for array in self._cache.values():
            confirm(array)

    @property
    def pieces(self) -> tuple[Rows, ...]:
        self._checked.get(self._check)
        return super().pieces
