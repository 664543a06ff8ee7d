"""Recall and work, measured against the exact answer."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch, check_array

from sklearn_lsh.index._answers import EXACT, STEPS, VERIFIED, Answers


def check_weights(sample_weight: Any, n_queries: int) -> np.ndarray:
    """Give one non-negative weight for each query."""
    if sample_weight is None:
        return np.ones(n_queries)
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n_queries,) or weights.min() < 0 or not weights.any():
        raise ValueError(
            f"sample_weight must be {n_queries} non-negative numbers, not all zero; got shape "
            f"{weights.shape}, from {weights.min()} to {weights.max()}."
        )
    return weights


def compare_with_exact(
    found: Answers, truth: Answers, weights: np.ndarray, full_scan: float
) -> Bunch:
    """Give the recall, the rows verified and the work, as weighted means over the queries."""
    farthest = np.append(truth.distances, 0.0)[truth.pairs.starts[1:] - 1]

    def count(answers: Answers, factor: float) -> np.ndarray:
        owners = answers.pairs.queries
        return np.bincount(owners, answers.distances <= farthest[owners] * factor, len(weights))

    # A row that ties with the farthest true one can stand for it, but not for a nearer one.
    missed = count(truth, 1 - 1e-12) - count(found, 1 - 1e-12)
    hits = weights @ np.minimum(count(found, 1 + 1e-12), truth.pairs.sizes - missed)
    wanted = weights @ truth.pairs.sizes
    effort = np.average(found.effort, axis=0, weights=weights)
    return Bunch(
        recall=min(float(hits / wanted), 1.0) if wanted else 1.0,
        candidates=float(effort[VERIFIED]),
        work=float(effort[STEPS] / full_scan + effort[EXACT]),
    )
