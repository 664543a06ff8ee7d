"""Groups of the rows of a table of joint counts, which keep most of its mutual information.

Rows are merged in rounds. A round finds each group's nearest others, and merges the cheapest pairs
that do not overlap. Rounds shrink as the target nears, down to one pair at a time.
"""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh.compression._dense_table import DenseTable
from sklearn_lsh.compression._sparse_table import SparseTable

Table = TypeVar("Table", DenseTable, SparseTable)

#: At this many groups for each wanted one, a round would be open to all of them.
_HASTE = 12
_MOST_PASSES = 30
#: Reassignment stops once a pass gains less than this share of the information.
_LEAST_GAIN = 1e-4


def group_rows(
    guide: Table, counts: Table, n_groups: int, max_loss: float, runner: Runner
) -> np.ndarray:
    """Number each row's group, from 0.

    The table ``guide`` chooses the merges. They stop at ``n_groups``, or before the table
    ``counts`` would have lost more than ``max_loss``.
    """
    guide, counts = guide.normalised(), counts.normalised()
    groups = np.arange(len(guide))
    # How many rounds there will be is not known, so the bar only counts them.
    rounds = _rounds(guide, counts, n_groups, max_loss, runner.quiet)
    for renumbered in Runner(1, runner.verbose).stream(np.asarray, rounds, "Merging"):
        groups = renumbered[groups]
    if groups.max() in (0, len(groups) - 1):
        return groups
    moved = _reassign(guide, groups, runner.quiet)
    return (
        moved if counts.information() - counts.summed(moved).information() <= max_loss else groups
    )


def _rounds(
    guide: Table, counts: Table, n_groups: int, allowance: float, runner: Runner
) -> Iterator[np.ndarray]:
    """Give the new number of each group, after each round."""
    is_bounded = np.isfinite(allowance)
    while len(guide) > n_groups:
        kept, absorbed = _cheapest_pairs(guide, n_groups, runner)
        if is_bounded:
            # The losses of pairs that do not overlap add up.
            spent = np.cumsum(counts.losses(kept, absorbed))
            n_pairs = np.count_nonzero(spent <= allowance)
            if not n_pairs:
                return
            kept, absorbed = kept[:n_pairs], absorbed[:n_pairs]
            allowance -= spent[n_pairs - 1]
        remains = np.ones(len(guide), dtype=bool)
        remains[absorbed] = False
        renumbered = np.cumsum(remains) - 1
        renumbered[absorbed] = renumbered[kept]
        guide = guide.summed(renumbered)
        counts = counts.summed(renumbered) if is_bounded else counts
        yield renumbered


def _cheapest_pairs(table: Table, n_groups: int, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
    """Choose one round's pairs, at least one, the cheapest first."""
    n_points = len(table)
    left, right, losses, keys = table.partners(runner)
    least = np.full(n_points, np.inf)
    np.minimum.at(least, left, losses)
    # Far from the target, most groups may merge at once; reassignment repairs the haste.
    share = np.clip(n_points / n_groups / _HASTE, 1 / 8, 3 / 4)
    eager = np.lexsort((keys, least))[: max(2, int(share * n_points))]
    # Tied groups all name the same few partners, so each is offered the next in line too.
    left, right = np.append(left, eager[:-1]), np.append(right, eager[1:])
    losses = np.append(losses, table.losses(eager[:-1], eager[1:]))
    order = np.argsort(losses, kind="stable")[: np.count_nonzero(losses <= least[eager[-1]])]
    left, right, chosen = left[order], right[order], np.empty(len(order), dtype=bool)
    _match(left, right, np.ones(n_points, dtype=bool), chosen)
    most = (n_points - n_groups + 1) // 2
    return left[chosen][:most], right[chosen][:most]


@kernel
def _match(left: np.ndarray, right: np.ndarray, is_free: np.ndarray, chosen: np.ndarray) -> None:
    """Mark each pair that shares no end with an earlier marked one."""
    for pair in range(len(left)):
        chosen[pair] = is_free[left[pair]] and is_free[right[pair]]
        if chosen[pair]:
            is_free[left[pair]] = is_free[right[pair]] = False


def _reassign(table: Table, groups: np.ndarray, runner: Runner) -> np.ndarray:
    """Move rows to the groups that predict their labels best, for as long as that helps.

    This is k-means under the Kullback-Leibler divergence (Dhillon, Mallela and Kumar).
    """
    sums, least_gain = table.summed(groups), _LEAST_GAIN * table.information()
    # Groups that are nearly as many as the rows have few members to exchange, at a great cost.
    for _ in range(min(_MOST_PASSES, 2**15 // len(sums))):
        moved = sums.best_predictors(table, runner)
        # A group that all its rows would leave keeps them.
        while not (sizes := np.bincount(moved, minlength=len(sums))).all():
            moved = np.where(sizes[groups] == 0, groups, moved)
        new_sums = table.summed(moved)
        gain = new_sums.information() - sums.information()
        if gain > 0:
            groups, sums = moved, new_sums
        if gain <= least_gain:
            break
    return groups
