"""The chaining of single linkage: rows that are dropped for a kept row that is far from them."""

from dataclasses import replace

import numpy as np

from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh.dedup._row_store import RowStore
from sklearn_lsh.index._answers import Request

#: Smaller clusters are not looked at. Fewer far rows than this, or than this share, are no news.
_LEAST_SIZE, _LEAST_FAR, _LEAST_SHARE = 32, 32, 0.005
_N_MEASURED = 256


def far_similarity(threshold: float) -> float:
    """Give the similarity that three links at the threshold lead to. Less than that is far."""
    return threshold**3


def suspects(dropped: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Sample the dropped rows of large clusters, with their kept rows and the weight of each."""
    _, cluster, sizes = np.unique(kept, return_inverse=True, return_counts=True)
    large = np.flatnonzero(sizes[cluster] >= _LEAST_SIZE)
    chosen = large[choose_rows(0, "chains", len(large), _N_MEASURED)]
    return dropped[chosen], kept[chosen], len(large) / max(len(chosen), 1)


def count_far(store: RowStore, dropped: np.ndarray, kept: np.ndarray, threshold: float) -> int:
    """Count those of some sorted rows that are far from the rows that are kept for them."""
    wide = replace(store, request=Request(radius=1 - far_similarity(threshold)))
    return len(dropped) - len(wide.verify(dropped, kept).later) if len(dropped) else 0


def chain_doubt(n_far: float, n_rows: int, threshold: float, cure: str) -> str | None:
    """Give the warning, if so many far rows call for one."""
    if n_far < max(_LEAST_FAR, _LEAST_SHARE * n_rows):
        return None
    return (
        f"About {float(f'{n_far:.2g}'):,.0f} of {n_rows:,} rows are joined only by a chain to the "
        f"row that is kept for them: their similarity to it is below "
        f"{far_similarity(threshold):.2g}. With {cure}, a row is dropped only for one that is "
        "itself similar. Or raise the threshold."
    )
