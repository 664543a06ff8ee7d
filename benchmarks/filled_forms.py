"""Filled-in forms"""

from functools import partial

import numpy as np

from benchmarks.harness import Report, in_turns, peak_memory
from sklearn_lsh import Deduplicator, ShingleVectorizer

FORM = " ".join(f"word{number}" for number in range(100))


def run(report: Report) -> None:
    n = report.size(100_000, quick=20_000)
    sets = ShingleVectorizer().transform(f"{FORM} ticket {number}" for number in range(n))
    size = sets.data.nbytes + sets.indices.nbytes + sets.indptr.nbytes
    for linkage in ("connected", "greedy"):
        cluster = Deduplicator(0.8, linkage=linkage, random_state=0).fit_predict
        small, large = in_turns([partial(cluster, sets[: n // 10]), partial(cluster, sets)], 3)
        peak, labels = peak_memory(partial(cluster, sets))
        report.ratio(
            f"Time for {n:,} forms over that for {n // 10:,}, {linkage} linkage",
            large,
            small,
            at_most=13,
            method="From sets to clusters. Each form has 100 fixed words and its own ticket "
            "number, so all pairs are similar and no two forms are equal."
            * (linkage == "connected"),
        )
        report.ratio(
            f"Peak memory over the size of the sets, {linkage} linkage",
            (peak + size) / 1e6,
            size / 1e6,
            unit="MB",
            at_most=3,
            method="The CSR matrix of the sets is included." * (linkage == "connected"),
        )
        report.value(
            f"Clusters, {linkage} linkage", len(np.unique(labels)), at_most=1, manual=False
        )
