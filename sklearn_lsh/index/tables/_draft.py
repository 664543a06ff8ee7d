"""The choice of K and L, the rows per band and the bands, for an index, a cluster or files."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.rows import DenseRows, Rows, miss_rate
from sklearn_lsh.hashers._adapter import as_ours
from sklearn_lsh.hashers._codes import count_equal
from sklearn_lsh.index._coder import Coder
from sklearn_lsh.index._costs import CORPUS, TABLES
from sklearn_lsh.index._plan import MAX_TABLE_HASHES, Plan
from sklearn_lsh.index._stopping_rule import reaches
from sklearn_lsh.index.tables._buckets import table_keys
from sklearn_lsh.index.tables._recall import split_recall, table_recalls
from sklearn_lsh.theory._banding import any_of, tries_needed

if TYPE_CHECKING:
    from sklearn_lsh.planning._parameters import SearchParameters
    from sklearn_lsh.planning._sample import Sample

_PROBE_HASHES = 128
_KEY_LENGTHS = np.array([*range(1, 17), 18, 20, 22, 24, 28, 32, 40, 48, 64, 96, 128])
_MAX_TABLES = 2048
#: Searches for k neighbours take this much longer than counted: the k-th distance that a query
#: finds is above the true one, so more rows are verified and more queries are handed on.
_NEAREST_SURCHARGE = 1.5
#: Multiples of the tables that reach the recall on average.
_MORE_TABLES = (1, 1.4, 2, 2.8, 4)
#: Planned tables stay under 8 GB.
_MAX_ENTRIES = 2**30
#: In a radius search, this share of queries may need more tables, and be searched exactly.
_HARD_QUERIES = 0.02
#: The same two for a corpus, where hard rows and rare collisions both cost more.
_CORPUS_PROBE_HASHES, _CORPUS_HARD_ROWS = 512, 0.002
#: If its tables would propose more than this share of all pairs, scanning them costs less.
_MOST_CANDIDATES = 1 / 256
#: With no sample: for each K, the most tables. Shorter keys than 5 propose so many pairs in a
#: large corpus that a low threshold is allowed more.
_WORTHWHILE_TABLES = {1: 8, 2: 512, 3: 256, 4: 128} | dict.fromkeys(range(5, 17), 28)


class TableDraft(NamedTuple):
    """Tables that should reach the recall, and their estimated steps for each row."""

    cost: float
    K: int
    L: int
    filtered: bool
    hasher: Any

    def confirmed(self, sample: "Sample") -> Plan | None:
        """Add tables until the sample confirms the recall. A user's own K and L stand."""
        K, L, goal = self.K, self.L, sample.goal
        coder = sample.coder(self.hasher, K * L)
        if goal.K and goal.L:
            return Plan("tables", None, _expected(sample, coder, K, L), coder, K, L)
        needed, _ = split_recall(goal.recall, self.filtered)
        while goal.request.k and not reaches(_found(sample, coder, L), needed):
            if goal.L:
                K -= 1
            else:
                L = L + 1 + L // 8
            if K < 1 or _most_tables(sample, K) < L:
                return None
            coder = sample.coder(self.hasher, K * L)
        k, recall = goal.request.k, goal.recall
        expected = recall if k else _expected(sample, coder, K, L)
        return Plan("tables", recall, expected, coder, K, L, self.filtered, k)


def _are_hopeless(sample: "Sample") -> bool:
    """Tables have never come near a Kreĭn sketch, nor near RaBitQ for k dense neighbours."""
    sketch, is_dense = sample.hasher("sketch"), isinstance(sample.points.rows, DenseRows)
    is_centered = is_dense and sample.request.k and getattr(sketch, "_is_centered", False)
    return bool(is_centered or as_ours(sketch)._has_ranges)


def draft_tables(sample: "Sample") -> TableDraft | None:
    """Find the cheapest K and L, from how often a few hashes agree on the sample."""
    goal, hasher = sample.goal, sample.hasher("tables")
    if goal.algorithm == "auto" and _are_hopeless(sample):
        return None
    if goal.K and goal.L:
        return TableDraft(0.0, goal.K, goal.L, False, hasher)
    probe = sample.coder(hasher, _PROBE_HASHES)
    queries = probe.codes(sample.queries.rows, queries=True)
    K, L = _shapes(sample, partial(_tables_needed, sample, probe, queries))
    if not len(K):
        return None
    exact: Any = 0.0
    if goal.request.k:
        K, L, exact = _with_hard_queries(sample, probe, K, L)

    agreements = count_equal(queries, probe.codes(sample.random_rows))[sample.is_other]
    rows_at = np.bincount(agreements, minlength=_PROBE_HASHES + 1) / max(len(agreements), 1)
    keys = _key_chances(K)
    listed = sample.n_rows * L * (keys @ rows_at)
    met = sample.n_rows * (any_of(keys, L[:, None]) @ rows_at)
    queried = np.minimum(met + 0.1, 1.0) if goal.is_self_join else 1.0
    hashing = probe.cost(sample.points.rows, K * L)
    fixed = (
        hashing + TABLES.enter * L + queried * (hashing + TABLES.lookup * L) + TABLES.list * listed
    )
    fixed += TABLES.miss * L * (0.25 + queried) * np.vectorize(miss_rate)(8.0 * sample.n_rows * L)
    # A filter takes its bits from the same codes, and its memory is small next to 16 tables.
    with_filter = 500 + met * TABLES.filter + (met / 8 + 4 * goal.request.k) * sample.pair_cost
    filtered = (K * L >= 128) & (L >= 16) & (with_filter < met * sample.pair_cost)
    costs = fixed + exact + np.where(filtered, with_filter, met * sample.pair_cost)
    costs *= _NEAREST_SURCHARGE if goal.request.k else 1.0
    best = np.argmin(costs)
    draft = TableDraft(costs[best], int(K[best]), int(L[best]), bool(filtered[best]), hasher)
    if draft.filtered and not goal.request.k:
        needed, _ = split_recall(goal.recall, True)
        more = int(probe.tables_needed(_radius_agreement(sample, probe), draft.K, needed))
        fits = more <= _most_tables(sample, draft.K)
        return draft._replace(L=max(more, draft.L)) if fits else draft._replace(filtered=False)
    return draft


def _with_hard_queries(
    sample: "Sample", probe: Coder, K: np.ndarray, L: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add shapes with more tables; give the steps of the exact searches that each still leaves."""
    K, L = np.repeat(K, len(_MORE_TABLES)), np.outer(L, _MORE_TABLES).astype(np.int64).ravel()
    fits = _most_tables(sample, K) >= L
    K, L, queries = K[fits], L[fits], sample.queries.rows
    recalls = table_recalls(probe, sample.metric, queries, sample.distances, K[:, None], L[:, None])
    return K, L, (recalls < sample.goal.recall).mean(axis=1) * sample.exact_steps


def plan_corpus_tables(sample: "Sample", n_rows: float) -> Plan:
    """Choose tables for all pairs among ``n_rows`` rows like the sample, or the exact search.

    The rows are on disk or on other machines, so a candidate is dear, and chances far below what
    the sample can show matter. By Laplace's rule of succession each sampled pair counts one
    agreement more than it had, which makes keys grow with the corpus.
    """
    goal, hasher = sample.goal, sample.hasher("tables")
    if hasher is None:
        return Plan()
    probe, rows = sample.coder(hasher, _CORPUS_PROBE_HASHES), sample.points.rows
    least = _radius_agreement(sample, probe, rows, _CORPUS_HARD_ROWS)
    K, L = _shapes(sample, lambda K: probe.tables_needed(least, K, goal.recall))
    codes = probe.codes(rows)
    counts = np.bincount(count_equal(codes[sample.own_rows], codes).ravel())
    counts = counts[: max(int(least * probe.n_hashes), 1)]
    counts[0] += 1  # A sample of nothing but duplicates says nothing of the rest.
    chances = np.arange(1, len(counts) + 1) / (probe.n_hashes + 2)
    proposed = any_of(chances ** K[:, None], L[:, None]) @ (counts / counts.sum())
    too_many = (proposed > _MOST_CANDIDATES) | (L > 512)
    if goal.algorithm == "auto" and too_many.all():
        return Plan()
    if not len(K):
        raise out_of_reach(goal)
    per_candidate = CORPUS.fetch + CORPUS.entry * rows.mean_size + sample.pair_cost
    costs = probe.cost(rows, K * L) + CORPUS.key * L + n_rows / 2 * proposed * per_candidate
    best = np.lexsort((costs, too_many))[0]
    shape, coder = (int(K[best]), int(L[best])), sample.coder(hasher, int(K[best] * L[best]))
    return Plan("tables", goal.recall, float(coder.table_recall(least, *shape)), coder, *shape)


def table_shape(threshold: float, recall: float) -> tuple[int, int] | None:
    """Give the longest keys that reach the recall and their number of tables, if any do.

    Nothing is estimated from the files, so neither their format nor their number matters.
    """
    for K, most in reversed(_WORTHWHILE_TABLES.items()) if recall < 1 else ():
        if (L := tries_needed(threshold**K, recall)) <= most:
            return K, int(L)
    return None


def out_of_reach(goal: "SearchParameters") -> ValueError:
    """Say that no tables within the user's K or L reach the recall."""
    K, L = goal.K, goal.L
    given = f" with K={K}" if K else f" with L={L}" if L else ""
    advice = "lower K" if K else "raise L" if L else "set algorithm='auto'"
    return ValueError(
        f"recall={goal.recall} cannot be reached by tables{given}: the neighbours are too "
        f"far for their keys to agree. Lower recall, or {advice}."
    )


def _shapes(sample: "Sample", needed: Callable) -> tuple[Any, Any]:
    """Give each K that can reach the recall within the limits, and its L."""
    goal = sample.goal
    K = np.array([goal.K]) if goal.K else _KEY_LENGTHS
    L = needed(K)
    feasible = _most_tables(sample, K) >= L
    return K[feasible], np.maximum(L[feasible], goal.L or 0).astype(np.int64)


def _most_tables(sample: "Sample", K: Any) -> Any:
    most = sample.goal.L or min(_MAX_TABLES, max(_MAX_ENTRIES // sample.n_rows, 64))
    return np.minimum(most, MAX_TABLE_HASHES // K)


def _key_chances(K: np.ndarray) -> np.ndarray:
    """Estimate, without bias, the chance that a key agrees when so many probe hashes do."""
    taken = np.arange(min(K.max(), _PROBE_HASHES))[:, None]
    ratios = np.maximum(np.arange(_PROBE_HASHES + 1) - taken, 0) / (_PROBE_HASHES - taken)
    return np.cumprod(ratios, axis=0)[np.minimum(K, _PROBE_HASHES) - 1]


def _radius_agreement(
    sample: "Sample", coder: Coder, rows: Rows | None = None, hard: float = _HARD_QUERIES
) -> float:
    """Give the chance that a hash agrees on the radius, at worst for all but the hard queries."""
    rows = sample.queries.rows if rows is None else rows
    least = coder.least_agreement(rows, sample.metric, sample.request.radius)
    return float(np.sort(least)[int(hard * len(least))])


def _tables_needed(
    sample: "Sample", probe: Coder, queries: np.ndarray, K: np.ndarray
) -> np.ndarray:
    """Estimate the L that reaches the recall, for each K; infinity if none does."""
    goal = sample.goal
    if not goal.request.k:
        return probe.tables_needed(_radius_agreement(sample, probe), K, goal.recall)
    rows, positions = sample.nearest
    agreements = (probe.codes(rows)[positions] == queries[:, None]).sum(axis=2)
    agreements[sample.is_free] = _PROBE_HASHES
    counts, times = np.unique(agreements, return_counts=True)
    keys = (np.maximum(counts, 0.5) / _PROBE_HASHES) ** K[:, None]
    low, high = np.zeros(len(K)), np.full(len(K), 2.0 * MAX_TABLE_HASHES)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        enough = any_of(keys, middle[:, None]) @ times >= goal.recall * times.sum()
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def _found(sample: "Sample", coder: Coder, L: int) -> np.ndarray:
    """Give each sampled query's recall under these very hashes."""
    rows, positions = sample.nearest
    queries = table_keys(coder.codes(sample.queries.rows, queries=True), L)
    keys = np.hstack([table_keys(coder.codes(rows[block]), L) for block in coder.blocks(rows)])
    return sample.recalls(np.stack([(keys[:, p] == queries).any(axis=0) for p in positions.T], 1))


def _expected(sample: "Sample", coder: Coder, K: int, L: int) -> float:
    if sample.request.k:
        return float(_found(sample, coder, L).mean())
    return float(coder.table_recall(_radius_agreement(sample, coder), K, L))
