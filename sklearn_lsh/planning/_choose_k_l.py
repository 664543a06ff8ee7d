"""The choice of K and L, the rows per band and the bands, for one machine or for a corpus."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.rows import Rows, miss_rate
from sklearn_lsh.hashers._codes import count_equal
from sklearn_lsh.index._coder import Coder
from sklearn_lsh.index._lsh_tables import (
    ENTER_COST,
    FILTER_COST,
    LIST_COST,
    LOOKUP_COST,
    LSHTables,
    split_recall,
    table_keys,
    table_recalls,
)
from sklearn_lsh.index._methods import family_of
from sklearn_lsh.index._plan import MAX_TABLE_HASHES, Plan
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._sample import Sample, reaches
from sklearn_lsh.theory._banding import any_of

_PROBE_HASHES = 128
_KEY_LENGTHS = np.array([*range(1, 17), 18, 20, 22, 24, 28, 32, 40, 48, 64, 96, 128])
_MAX_TABLES = 2048
#: Searches for k neighbours take this much longer than counted: the k-th distance that a query
#: finds is above the true one, so more rows are verified and more queries are handed on.
_NEAREST_SURCHARGE = 1.5
#: The further steps of a look-up in tables that the cache does not hold.
_MISS_COST = 100.0
#: Multiples of the tables that reach the recall on average.
_MORE_TABLES = (1, 1.4, 2, 2.8, 4)
#: Planned tables stay under 8 GB.
_MAX_ENTRIES = 2**30
#: In a radius search, this share of queries may need more tables, and be searched exactly.
_HARD_QUERIES = 0.02
#: The same two for a corpus, where hard rows and rare collisions both cost more.
_CORPUS_PROBE_HASHES, _CORPUS_HARD_ROWS = 512, 0.002
#: In a corpus, the steps to shuffle a key, and to fetch a candidate and each of its entries.
_KEY_COST, _FETCH_COST, _ENTRY_COST = 150.0, 1000.0, 100.0
#: If its tables would propose more than this share of all pairs, scanning them costs less.
_MOST_CANDIDATES = 1 / 256


class TableDraft(NamedTuple):
    """Tables that should reach the recall, and their estimated steps for each row."""

    cost: float
    K: int
    L: int
    filtered: bool
    hasher: Any

    def build(
        self, sample: Sample, parameters: SearchParameters, runner: Runner
    ) -> LSHTables | None:
        """Build them, adding tables until the sample confirms the recall."""
        K, L = self.K, self.L
        coder = sample.coder(self.hasher, K * L)
        needed, _ = split_recall(parameters.recall, self.filtered)
        while parameters.request.k and not reaches(_found(sample, coder, L), needed):
            if parameters.L:
                K -= 1
            else:
                L = L + 1 + L // 8
            if K < 1 or _most_tables(sample, parameters, K) < L:
                return None
            coder = sample.coder(self.hasher, K * L)
        k, recall = parameters.request.k, parameters.recall
        expected = recall if k else _expected(sample, coder, K, L)
        plan = Plan("tables", recall, expected, coder, K, L, self.filtered, k)
        return LSHTables.build(sample.metric, sample.points, plan, runner)


def given_tables(
    sample: Sample, parameters: SearchParameters, hasher: Any, runner: Runner
) -> LSHTables:
    """Build exactly the user's tables."""
    assert parameters.K and parameters.L
    coder = sample.coder(hasher, parameters.K * parameters.L)
    expected = _expected(sample, coder, parameters.K, parameters.L)
    plan = Plan("tables", None, expected, coder, parameters.K, parameters.L)
    return LSHTables.build(sample.metric, sample.points, plan, runner)


def draft_tables(sample: Sample, parameters: SearchParameters, hasher: Any) -> TableDraft | None:
    """Find the cheapest K and L, from how often a few hashes agree on the sample."""
    probe = sample.coder(hasher, _PROBE_HASHES)
    queries = probe.codes(sample.queries.rows, queries=True)
    K, L = _shapes(sample, parameters, partial(_tables_needed, sample, parameters, probe, queries))
    if not len(K):
        return None
    exact: Any = 0.0
    if parameters.request.k:
        K, L, exact = _with_hard_queries(sample, parameters, probe, K, L)

    agreements = count_equal(queries, probe.codes(sample.random_rows))[sample.is_other]
    rows_at = np.bincount(agreements, minlength=_PROBE_HASHES + 1) / max(len(agreements), 1)
    keys = _key_chances(K)
    listed = sample.n_rows * L * (keys @ rows_at)
    met = sample.n_rows * (any_of(keys, L[:, None]) @ rows_at)
    queried = np.minimum(met + 0.1, 1.0) if parameters.is_self_join else 1.0
    hashing = probe.cost(sample.points.rows, K * L)
    fixed = hashing + ENTER_COST * L + queried * (hashing + LOOKUP_COST * L) + LIST_COST * listed
    fixed += _MISS_COST * L * (0.25 + queried) * np.vectorize(miss_rate)(8.0 * sample.n_rows * L)
    # A filter takes its bits from the same codes, and its memory is small next to 16 tables.
    with_filter = 500 + met * FILTER_COST + (met / 8 + 4 * parameters.request.k) * sample.pair_cost
    filtered = (K * L >= 128) & (L >= 16) & (with_filter < met * sample.pair_cost)
    costs = fixed + exact + np.where(filtered, with_filter, met * sample.pair_cost)
    costs *= _NEAREST_SURCHARGE if parameters.request.k else 1.0
    best = np.argmin(costs)
    draft = TableDraft(costs[best], int(K[best]), int(L[best]), bool(filtered[best]), hasher)
    if draft.filtered and not parameters.request.k:
        needed, _ = split_recall(parameters.recall, True)
        more = int(probe.tables_needed(_radius_agreement(sample, probe), draft.K, needed))
        fits = more <= _most_tables(sample, parameters, draft.K)
        return draft._replace(L=max(more, draft.L)) if fits else draft._replace(filtered=False)
    return draft


def _with_hard_queries(
    sample: Sample, parameters: SearchParameters, probe: Coder, K: np.ndarray, L: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add shapes with more tables; give the steps of the exact searches that each still leaves."""
    K, L = np.repeat(K, len(_MORE_TABLES)), np.outer(L, _MORE_TABLES).astype(np.int64).ravel()
    fits = _most_tables(sample, parameters, K) >= L
    K, L, queries = K[fits], L[fits], sample.queries.rows
    recalls = table_recalls(probe, sample.metric, queries, sample.distances, K[:, None], L[:, None])
    return K, L, (recalls < parameters.recall).mean(axis=1) * sample.exact_steps


def plan_corpus_tables(sample: Sample, parameters: SearchParameters, n_rows: float) -> Plan:
    """Choose tables for all pairs among ``n_rows`` rows like the sample, or the exact search.

    The rows are on disk or on other machines, so a candidate is dear, and chances far below what
    the sample can show matter. By Laplace's rule of succession each sampled pair counts one
    agreement more than it had, which makes keys grow with the corpus.
    """
    hasher = parameters.hasher or family_of(sample.metric).for_tables()
    probe, rows = sample.coder(hasher, _CORPUS_PROBE_HASHES), sample.points.rows
    least = _radius_agreement(sample, probe, rows, _CORPUS_HARD_ROWS)
    K, L = _shapes(sample, parameters, lambda K: probe.tables_needed(least, K, parameters.recall))
    codes = probe.codes(rows)
    counts = np.bincount(count_equal(codes[sample.own_rows], codes).ravel())
    counts = counts[: max(int(least * probe.n_hashes), 1)]
    counts[0] += 1  # A sample of nothing but duplicates says nothing of the rest.
    chances = np.arange(1, len(counts) + 1) / (probe.n_hashes + 2)
    proposed = any_of(chances ** K[:, None], L[:, None]) @ (counts / counts.sum())
    too_many = (proposed > _MOST_CANDIDATES) | (L > 512)
    if parameters.algorithm == "auto" and too_many.all():
        return Plan()
    if not len(K):
        raise out_of_reach(parameters)
    per_candidate = _FETCH_COST + _ENTRY_COST * rows.mean_size + sample.pair_cost
    costs = probe.cost(rows, K * L) + _KEY_COST * L + n_rows / 2 * proposed * per_candidate
    best = np.lexsort((costs, too_many))[0]
    shape, coder = (int(K[best]), int(L[best])), sample.coder(hasher, int(K[best] * L[best]))
    return Plan(
        "tables", parameters.recall, float(coder.table_recall(least, *shape)), coder, *shape
    )


def out_of_reach(parameters: SearchParameters) -> ValueError:
    """Say that no tables within the user's K or L reach the recall."""
    K, L = parameters.K, parameters.L
    given = f" with K={K}" if K else f" with L={L}" if L else ""
    advice = "lower K" if K else "raise L" if L else "set algorithm='auto'"
    return ValueError(
        f"recall={parameters.recall} cannot be reached by tables{given}: the neighbours are too "
        f"far for their keys to agree. Lower recall, or {advice}."
    )


def _shapes(sample: Sample, parameters: SearchParameters, needed: Callable) -> tuple[Any, Any]:
    """Give each K that can reach the recall within the limits, and its L."""
    K = np.array([parameters.K]) if parameters.K else _KEY_LENGTHS
    L = needed(K)
    feasible = _most_tables(sample, parameters, K) >= L
    return K[feasible], np.maximum(L[feasible], parameters.L or 0).astype(np.int64)


def _most_tables(sample: Sample, parameters: SearchParameters, K: Any) -> Any:
    most = parameters.L or min(_MAX_TABLES, max(_MAX_ENTRIES // sample.n_rows, 64))
    return np.minimum(most, MAX_TABLE_HASHES // K)


def _key_chances(K: np.ndarray) -> np.ndarray:
    """Estimate, without bias, the chance that a key agrees when so many probe hashes do."""
    taken = np.arange(min(K.max(), _PROBE_HASHES))[:, None]
    ratios = np.maximum(np.arange(_PROBE_HASHES + 1) - taken, 0) / (_PROBE_HASHES - taken)
    return np.cumprod(ratios, axis=0)[np.minimum(K, _PROBE_HASHES) - 1]


def _radius_agreement(
    sample: Sample, coder: Coder, rows: Rows | None = None, hard: float = _HARD_QUERIES
) -> float:
    """Give the chance that a hash agrees on the radius, at worst for all but the hard queries."""
    rows = sample.queries.rows if rows is None else rows
    least = coder.least_agreement(rows, sample.metric, sample.request.radius)
    return float(np.sort(least)[int(hard * len(least))])


def _tables_needed(
    sample: Sample, parameters: SearchParameters, probe: Coder, queries: np.ndarray, K: np.ndarray
) -> np.ndarray:
    """Estimate the L that reaches the recall, for each K; infinity if none does."""
    if not parameters.request.k:
        return probe.tables_needed(_radius_agreement(sample, probe), K, parameters.recall)
    rows, positions = sample.nearest
    agreements = (probe.codes(rows)[positions] == queries[:, None]).sum(axis=2)
    agreements[sample.is_free] = _PROBE_HASHES
    counts, times = np.unique(agreements, return_counts=True)
    keys = (np.maximum(counts, 0.5) / _PROBE_HASHES) ** K[:, None]
    low, high = np.zeros(len(K)), np.full(len(K), 2.0 * MAX_TABLE_HASHES)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        enough = any_of(keys, middle[:, None]) @ times >= parameters.recall * times.sum()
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
