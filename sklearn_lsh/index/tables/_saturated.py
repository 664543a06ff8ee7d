"""Post-filtering: the answer of a user's own tables, read off the exact search.

The nearest candidates are the nearest rows that share a key. Where a large share of all rows
collide, it costs far less to find the nearest rows and test their keys than to verify candidates.
The answer, and the work that is reported, are those of the tables.
"""

from typing import TYPE_CHECKING

import numpy as np

from sklearn_lsh._utils.blocks import even_blocks
from sklearn_lsh.index._answers import (
    STEPS,
    VERIFIED,
    Answers,
    Request,
    kth_values,
    select,
    verify_steps,
)
from sklearn_lsh.index._costs import TABLES, pair_steps
from sklearn_lsh.index._method import ExactAnswers
from sklearn_lsh.index.tables._bucket_unions import BucketUnions
from sklearn_lsh.index.tables._buckets import table_entries, table_keys
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.metrics._recall import TIE

if TYPE_CHECKING:
    from sklearn_lsh.index.tables._search import LSHTables

#: The true neighbours to fetch beyond the k-th, at first and if those were not enough.
_SPARE = (4, 64)
#: Tables are saturated if a query meets this share of the rows, and this many.
_SATURATED_SHARE, _SATURATED_ROWS = 1 / 12, 256
_N_PROBES = 8


def post_filtered(
    tables: "LSHTables", exact: ExactAnswers, queries: Points, request: Request
) -> Answers:
    """Give what ``tables.search`` gives."""
    blocks = even_blocks(len(queries), block_size(tables))
    return Answers.stack([post_filter(tables, exact, queries[b], request)[0] for b in blocks])


def are_saturated(tables: "LSHTables", queries: Points) -> bool:
    """Tell whether so many rows collide in a user's tables that post-filtering is faster."""
    if tables.plan.recall is not None or tables.allowed or len(queries) < 8 * _N_PROBES:
        return False
    probes = queries.rows[np.arange(_N_PROBES) * (len(queries) // _N_PROBES)]
    n_met = sum(len(pairs.rows) for _, pairs, _ in tables.collisions(probes)) / _N_PROBES
    return n_met >= max(_SATURATED_SHARE * len(tables.points), _SATURATED_ROWS)


def block_size(tables: "LSHTables") -> float:
    """Give the most queries to post-filter at a time, whose bitmaps and keys must stay small."""
    return min(1024, 2**28 / len(tables.points), 2**21 / tables.L)


def post_filter(
    tables: "LSHTables", exact: ExactAnswers, queries: Points, request: Request, whole: bool = True
) -> tuple[Answers, Answers]:
    """Give the tables' answer, and the exact one for each query that has k candidates.

    Unless ``whole``, the first may lack rows that are farther than the true k-th neighbour, and
    is empty for a query with fewer than k candidates. Its recall is right all the same.
    """
    coder, rows, k, n_rows = tables.coder, queries.rows, request.k, len(tables.points)
    keys = [table_keys(coder.codes(rows[b], queries=True), tables.L) for b in coder.blocks(rows)]
    met = BucketUnions(tables.tables.entries, table_entries(np.hstack(keys), 0))
    effort = np.zeros((len(queries), 3))
    effort[:, VERIFIED] = met.sizes
    effort[:, STEPS] = coder.cost(rows) + TABLES.lookup * tables.L + TABLES.list * met.sizes
    effort[:, STEPS] += verify_steps(met.sizes, pair_steps(tables.metric, tables.points), request)
    if not k:
        truth = exact(queries, request)
        found = truth.where(met.holds(np.arange(len(queries)), truth.pairs))
        return found._replace(effort=effort), truth

    found = truth = Answers.none(len(queries))
    unsure = np.flatnonzero(met.sizes >= k)
    for spare in _SPARE:
        if not len(unsure):
            break
        near = exact(queries[unsure], Request(min(k + spare, n_rows)))
        shared = _best(near.where(met.holds(unsure, near.pairs)), request)
        found, truth = found.amended(unsure, shared), truth.amended(unsure, _best(near, request))
        # A tie can stand for the k-th neighbour, so even the recall needs all ties.
        reach = kth_values(near.pairs, near.distances, k) * (1 + TIE)
        may_matter = whole | (near.distances[near.pairs.starts[1:] - 1] <= reach)
        unsure = unsure[may_matter & (shared.pairs.sizes < k)]
    if len(left := np.append(unsure, np.flatnonzero(whole & (met.sizes < k)))):
        found = found.amended(left, tables.search(queries[left], request))
    return found._replace(effort=effort), truth


def _best(answers: Answers, request: Request) -> Answers:
    return Answers(*select(answers.pairs, answers.distances, request), answers.effort)
