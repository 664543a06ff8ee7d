"""The choice of K and L."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh.hashers._codes import count_equal
from sklearn_lsh.index._tables import table_keys
from sklearn_lsh.neighbors._coder import Coder
from sklearn_lsh.neighbors._plan import MAX_TABLE_HASHES, Budget, Plan, Wishes, split_recall
from sklearn_lsh.neighbors.finders._table_finder import (
    ENTER_COST,
    FILTER_COST,
    LIST_COST,
    LOOKUP_COST,
    TableFinder,
)
from sklearn_lsh.neighbors.planning._budgets import NEVER, measure_budgets, ranks_among
from sklearn_lsh.neighbors.planning._sample import Sample, reaches
from sklearn_lsh.theory._banding import any_of

_PROBE_HASHES = 128
_KEY_LENGTHS = np.array([*range(1, 17), 18, 20, 22, 24, 28, 32, 40, 48, 64, 96, 128])
_MAX_TABLES = 2048
#: Planned tables stay under 8 GB.
_MAX_ENTRIES = 2**30
#: In a radius search, this share of queries may need more tables, and be searched exactly.
_HARD_QUERIES = 0.02


class TableDraft(NamedTuple):
    """Tables that should reach the recall, and their estimated steps for each row."""

    cost: float
    K: int
    L: int
    filtered: bool
    hasher: Any

    def build(self, sample: Sample, wishes: Wishes, runner: Runner) -> TableFinder | None:
        """Build them, adding tables until the sample confirms the recall."""
        K, L = self.K, self.L
        coder = sample.coder(self.hasher, K * L)
        needed, _ = split_recall(wishes.recall, self.filtered)
        while wishes.request.k and not reaches(_found(sample, coder, L), needed):
            if wishes.L:
                K -= 1
            else:
                L = L + 1 + L // 8
            if K < 1 or _most_tables(sample, wishes, K) < L:
                return None
            coder = sample.coder(self.hasher, K * L)
        plan = Plan(
            "tables", wishes.recall, _expected(sample, coder, K, L), coder, K, L, self.filtered
        )
        finder = TableFinder.build(sample.metric, sample.points, plan, runner)
        if wishes.request.k:
            budgets, expected = measure_budgets(
                sample, wishes.recall, {1.0: _ranks(sample, finder)}, full_scan=0.0
            )
            budgets = budgets or (Budget(sample.ladder[0], sample.n_rows),)
            finder.plan = replace(
                plan, budgets=budgets, expected_recall=expected or plan.expected_recall
            )
        return finder


def given_tables(sample: Sample, wishes: Wishes, hasher: Any, runner: Runner) -> TableFinder:
    """Build exactly the user's tables."""
    assert wishes.K and wishes.L
    coder = sample.coder(hasher, wishes.K * wishes.L)
    expected = _expected(sample, coder, wishes.K, wishes.L)
    plan = Plan("tables", None, expected, coder, wishes.K, wishes.L)
    return TableFinder.build(sample.metric, sample.points, plan, runner)


def draft_tables(sample: Sample, wishes: Wishes, hasher: Any) -> TableDraft | None:
    """Find the cheapest K and L, from how often a few hashes agree on the sample."""
    probe = sample.coder(hasher, _PROBE_HASHES)
    queries = probe.codes(sample.queries.rows, queries=True)
    K = np.array([wishes.K]) if wishes.K else _KEY_LENGTHS
    L = _tables_needed(sample, wishes, probe, queries, K)
    feasible = _most_tables(sample, wishes, K) >= L
    if not feasible.any():
        return None
    K, L = K[feasible], np.maximum(L[feasible], wishes.L or 0).astype(np.int64)

    agreements = count_equal(queries, probe.codes(sample.strangers))[sample.is_other]
    rows_at = np.bincount(agreements, minlength=_PROBE_HASHES + 1) / max(len(agreements), 1)
    keys = _key_chances(K)
    listed = sample.n_rows * L * (keys @ rows_at)
    met = sample.n_rows * (any_of(keys, L[:, None]) @ rows_at)
    # A radius search is mostly among the fitted rows, where only rows that collide look up.
    queried = 1.0 if wishes.request.k else np.minimum(met + 0.1, 1.0)
    hashing = probe.cost(sample.points.rows, K * L)
    fixed = hashing + ENTER_COST * L + queried * (hashing + LOOKUP_COST * L) + LIST_COST * listed
    # A filter takes its bits from the same codes, and its memory is small next to 16 tables.
    with_filter = 500 + met * FILTER_COST + (met / 8 + 4 * wishes.request.k) * sample.pair_cost
    filtered = (K * L >= 128) & (L >= 16) & (with_filter < met * sample.pair_cost)
    costs = fixed + np.where(filtered, with_filter, met * sample.pair_cost)
    best = np.argmin(costs)
    draft = TableDraft(costs[best], int(K[best]), int(L[best]), bool(filtered[best]), hasher)
    if draft.filtered and not wishes.request.k:
        needed, _ = split_recall(wishes.recall, True)
        more = int(probe.tables_needed(_radius_agreement(sample, probe), draft.K, needed))
        fits = more <= _most_tables(sample, wishes, draft.K)
        return draft._replace(L=max(more, draft.L)) if fits else draft._replace(filtered=False)
    return draft


def _most_tables(sample: Sample, wishes: Wishes, K: Any) -> Any:
    most = wishes.L or min(_MAX_TABLES, max(_MAX_ENTRIES // sample.n_rows, 64))
    return np.minimum(most, MAX_TABLE_HASHES // K)


def _key_chances(K: np.ndarray) -> np.ndarray:
    """Estimate, without bias, the chance that a key agrees when so many probe hashes do."""
    taken = np.arange(min(K.max(), _PROBE_HASHES))[:, None]
    ratios = np.maximum(np.arange(_PROBE_HASHES + 1) - taken, 0) / (_PROBE_HASHES - taken)
    return np.cumprod(ratios, axis=0)[np.minimum(K, _PROBE_HASHES) - 1]


def _radius_agreement(sample: Sample, coder: Coder) -> float:
    least = coder.least_agreement(sample.queries.rows, sample.metric, sample.request.radius)
    return float(np.sort(least)[int(_HARD_QUERIES * len(least))])


def _tables_needed(
    sample: Sample, wishes: Wishes, probe: Coder, queries: np.ndarray, K: np.ndarray
) -> np.ndarray:
    """Estimate the L that reaches the recall, for each K; infinity if none does."""
    if not wishes.request.k:
        return probe.tables_needed(_radius_agreement(sample, probe), K, wishes.recall)
    rows, positions = sample.nearest
    agreements = (probe.codes(rows)[positions] == queries[:, None]).sum(axis=2)
    if sample.n_rows > 1:
        agreements[sample.is_free[:, : positions.shape[1]]] = _PROBE_HASHES
    counts, times = np.unique(agreements, return_counts=True)
    keys = (np.maximum(counts, 0.5) / _PROBE_HASHES) ** K[:, None]
    low, high = np.zeros(len(K)), np.full(len(K), 2.0 * MAX_TABLE_HASHES)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        enough = any_of(keys, middle[:, None]) @ times >= wishes.recall * times.sum()
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return high


def _found(sample: Sample, coder: Coder, L: int) -> np.ndarray:
    """Give each sampled query's recall under these very hashes."""
    rows, positions = sample.nearest
    queries = table_keys(coder.codes(sample.queries.rows, queries=True), L)
    keys = np.hstack([table_keys(coder.codes(rows[block]), L) for block in coder.blocks(rows)])
    return sample.recalls(np.stack([(keys[:, p] == queries).any(axis=0) for p in positions.T], 1))


def _expected(sample: Sample, coder: Coder, K: int, L: int) -> float:
    if sample.request.k:
        return float(_found(sample, coder, L).mean())
    return float(coder.table_recall(_radius_agreement(sample, coder), K, L))


def _ranks(sample: Sample, finder: TableFinder) -> np.ndarray:
    """Rank each true neighbour among its query's candidates, by sketch."""
    ranks = np.full(sample.neighbours.shape, NEVER)
    level_of = np.full(sample.n_rows, -1)
    for group, pairs, bits in finder.collisions(sample.queries.rows):
        for i, query in enumerate(range(group.start, group.stop)):
            own = slice(pairs.starts[i], pairs.starts[i + 1])
            level_of[pairs.rows[own]] = bits[own]
            wanted = level_of[sample.neighbours[query]]
            ranks[query, wanted >= 0] = ranks_among(bits[own], wanted[wanted >= 0])
            level_of[pairs.rows[own]] = -1
    return ranks
