"""Groups of the rows of a table of joint counts, which keep most of its mutual information.

Rows are merged in rounds. A round finds each group's nearest others, and merges the cheapest pairs
that do not overlap. Rounds shrink as the target nears, down to one pair at a time.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import rel_entr

from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.pairs import Pairs
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index.exact._mutual_information import MILSearch, partition, root_shares
from sklearn_lsh.metrics._base import Points
from sklearn_lsh.metrics._mil import MutualInformationLoss, shares_and_masses

#: The tables here sum to 1.
_LOSS = MutualInformationLoss(1.0)
#: A group looks for partners among this many like it, which keeps a round linear in time.
_CELL = 1024
_PARTNERS = 2
#: At this many groups for each wanted one, a round would be open to all of them.
_HASTE = 12
_MOST_PASSES = 30
#: Reassignment stops once a pass gains less than this share of the information.
_LEAST_GAIN = 1e-4


def information(table: np.ndarray) -> float:
    """Give the mutual information of a table's rows and columns, in nats."""
    joint = table / table.sum()
    return max(float(rel_entr(joint, np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum()), 0.0)


def sum_groups(table: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Add up the rows of each group."""
    n_groups, width = int(groups.max()) + 1, table.shape[1]
    cells = groups[:, None] * width + np.arange(width)
    return np.bincount(cells.ravel(), table.ravel(), n_groups * width).reshape(n_groups, width)


def group_rows(
    guide: np.ndarray, counts: np.ndarray, n_groups: int, max_loss: float, runner: Runner
) -> np.ndarray:
    """Number each row's group, from 0.

    The table ``guide`` chooses the merges. They stop at ``n_groups``, or before the table
    ``counts`` would have lost more than ``max_loss``.
    """
    guide, counts = guide / guide.sum(), counts / counts.sum()
    groups = np.arange(len(guide))
    # How many rounds there will be is not known, so the bar only counts them.
    rounds = _rounds(guide, counts, n_groups, max_loss, runner.quiet)
    for renumbered in Runner(1, runner.verbose).stream(np.asarray, rounds, "Merging"):
        groups = renumbered[groups]
    if groups.max() in (0, len(groups) - 1):
        return groups
    moved = _reassign(guide, groups, runner.quiet)
    return (
        moved
        if information(counts) - information(sum_groups(counts, moved)) <= max_loss
        else groups
    )


def _rounds(
    guide: np.ndarray, counts: np.ndarray, n_groups: int, allowance: float, runner: Runner
) -> Iterator[np.ndarray]:
    """Give the new number of each group, after each round."""
    is_bounded = np.isfinite(allowance)
    while len(guide) > n_groups:
        kept, absorbed = _cheapest_pairs(_LOSS.prepare(DenseRows(guide)), n_groups, runner)
        if is_bounded:
            # The losses of pairs that do not overlap add up.
            spent = np.cumsum(_losses(_LOSS.prepare(DenseRows(counts)), kept, absorbed))
            n_pairs = np.count_nonzero(spent <= allowance)
            if not n_pairs:
                return
            kept, absorbed = kept[:n_pairs], absorbed[:n_pairs]
            allowance -= spent[n_pairs - 1]
        remains = np.ones(len(guide), dtype=bool)
        remains[absorbed] = False
        renumbered = np.cumsum(remains) - 1
        renumbered[absorbed] = renumbered[kept]
        guide = sum_groups(guide, renumbered)
        counts = sum_groups(counts, renumbered) if is_bounded else counts
        yield renumbered


def _losses(points: Points, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return _LOSS.distances(points[left], points, Pairs(np.arange(len(left) + 1), right))


def _cheapest_pairs(points: Points, n_groups: int, runner: Runner) -> tuple[np.ndarray, np.ndarray]:
    """Choose one round's pairs, at least one, the cheapest first."""
    n_points = len(points)

    def search(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cell, k = points[rows], min(_PARTNERS + 1, len(rows))
        found = MILSearch(_LOSS, cell).search(cell, Request(k))
        pairs, losses, _ = found.without_self(np.arange(len(rows)), _PARTNERS)
        return rows[pairs.queries], rows[pairs.rows], losses

    roots = root_shares(points, points.rows.n_features)
    cells = [np.sort(rows) for rows in partition(roots, shares_and_masses(points)[1], _CELL)]
    left, right, losses = map(np.concatenate, zip(*runner.map(search, cells), strict=True))
    least = np.full(n_points, np.inf)
    np.minimum.at(least, left, losses)
    # Far from the target, most groups may merge at once; reassignment repairs the haste.
    share = np.clip(n_points / n_groups / _HASTE, 1 / 8, 3 / 4)
    eager = np.lexsort((np.cumsum(roots, axis=1).sum(axis=1), least))[
        : max(2, int(share * n_points))
    ]
    # Tied groups all name the same few partners, so each is offered the next in line too.
    left, right = np.append(left, eager[:-1]), np.append(right, eager[1:])
    losses = np.append(losses, _losses(points, eager[:-1], eager[1:]))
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


def _reassign(table: np.ndarray, groups: np.ndarray, runner: Runner) -> np.ndarray:
    """Move rows to the groups that predict their labels best, for as long as that helps.

    This is k-means under the Kullback-Leibler divergence (Dhillon, Mallela and Kumar).
    """
    sums, least_gain = sum_groups(table, groups), _LEAST_GAIN * information(table)
    # Groups that are nearly as many as the rows have few members to exchange, at a great cost.
    for _ in range(min(_MOST_PASSES, 2**15 // len(sums))):
        moved = _best_groups(table, sums, runner)
        # A group that all its rows would leave keeps them.
        while not (sizes := np.bincount(moved, minlength=len(sums))).all():
            moved = np.where(sizes[groups] == 0, groups, moved)
        new_sums = sum_groups(table, moved)
        gain = information(new_sums) - information(sums)
        if gain > 0:
            groups, sums = moved, new_sums
        if gain <= least_gain:
            break
    return groups


def _best_groups(table: np.ndarray, sums: np.ndarray, runner: Runner) -> np.ndarray:
    logs = _log_shares(sums)
    blocks = even_blocks(len(table), 2**17 / len(sums))
    runner = runner.for_size(len(table) * len(sums))
    return np.concatenate(runner.map(lambda block: (table[block] @ logs).argmax(axis=1), blocks))


def _log_shares(sums: np.ndarray) -> np.ndarray:
    """Give the log of each group's distribution, one column a group; a zero gets a finite one."""
    return np.log(np.maximum(sums / sums.sum(axis=1, keepdims=True), 1e-300)).T


def most_typical(sums: np.ndarray) -> int:
    """Give the group whose distribution is nearest to that of the whole table."""
    return int((sums.sum(axis=0) @ _log_shares(sums)).argmax())
