"""How many candidates to verify, measured on the sample with the real sketches."""

import numpy as np

from sklearn_lsh.neighbors._plan import Budget
from sklearn_lsh.neighbors.planning._sample import Sample, reaches

#: The rank of a neighbour that is never a candidate.
NEVER = 2**40


def ranks_among(levels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Count the levels below each wanted one."""
    top = int(wanted.max(initial=0))
    tally = np.bincount(levels[levels <= top], minlength=top + 1)
    return (np.cumsum(tally) - tally)[wanted]


def least_count(sample: Sample, ranks: np.ndarray, recall: float) -> tuple[int, float] | None:
    """Give the fewest candidates that reach the recall, and the recall that they do reach."""
    ranks = np.where(sample.is_free[:, : ranks.shape[1]], 0, ranks)
    counts = np.unique(np.append(ranks[ranks < NEVER], 0)) + 1
    low, high = 0, len(counts)
    while low < high:
        middle = (low + high) // 2
        if reaches(sample.recalls(ranks < counts[middle]), recall):
            high = middle
        else:
            low = middle + 1
    if low == len(counts):
        return None
    return int(counts[low]), float(sample.recalls(ranks < counts[low]).mean())


def measure_budgets(
    sample: Sample,
    recall: float,
    ranks_by_share: dict[float, np.ndarray],
    full_scan: float,
) -> tuple[tuple[Budget, ...], float]:
    """Choose the cheapest budget for each k that can have one; give the first's recall too.

    ``ranks_by_share`` has the rank of every true neighbour if that share of cells is scanned.
    Scanning them all takes ``full_scan`` steps.
    """
    budgets, expected = [], []
    for k in sample.ladder:
        options = [
            (share * full_scan + least[0] * sample.pair_cost, share, *least)
            for share, ranks in ranks_by_share.items()
            if (least := least_count(sample, ranks[:, :k], recall))
        ]
        if not options:
            break
        _, share, count, reached = min(options)
        budgets.append(Budget(k, max(count, k + 1), share))
        expected.append(reached)
    return tuple(budgets), expected[0] if expected else 0.0
