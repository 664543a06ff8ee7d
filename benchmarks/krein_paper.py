"""Hashing for mutual information loss, as published and with norm ranges"""

import numpy as np
from matplotlib.figure import Figure

from benchmarks.categories import K, words_by_topics
from benchmarks.harness import knn_recall
from sklearn_lsh import KreinMILTransformer, LSHNeighbors


def run(report):
    words = words_by_topics()[:: report.size(1, quick=10)]
    is_query = np.arange(len(words)) % 25 == 0
    table, queries = words[~is_query], words[is_query]
    is_common, n_distinct = queries.sum(axis=1) >= 30, len(np.unique(table, axis=0))
    truth = LSHNeighbors(K, metric="mil").fit(table).kneighbors(queries)[0]

    def measure(**parameters):
        index = LSHNeighbors(K, metric="mil", random_state=0, **parameters).fit(table)
        found = index.kneighbors(queries)[0]
        return (
            index.hasher_.n_hashes if index.hasher_ else "",
            knn_recall(found, truth),
            knn_recall(found[is_common], truth[is_common]),
            index.search_stats(queries).candidates,
        )

    targets = report.size((0.8, 0.9, 0.95, 0.99), quick=(0.9,))
    curves = {
        name: [measure(hasher=KreinMILTransformer(n_ranges=n), recall=r) for r in targets]
        for name, n in [("Published scheme, sketch", 1), ("Norm ranges, sketch", 64)]
    }
    curves["Norm ranges, tables"] = [
        measure(hasher=KreinMILTransformer(), K=6, L=L) for L in (16, 64, 160)
    ]
    curves["Hellinger bound"] = [measure()]

    _, recall, _, verified = curves["Norm ranges, sketch"][targets.index(0.9)]
    report.value("Recall of the ranged sketch", recall, at_least=0.9)
    report.value(
        "Rows that the ranged sketch verifies",
        100 * verified / n_distinct,
        unit="%",
        at_most=2,
        method=f"Planned for recall 0.9, and measured on {len(queries):,} words that were held "
        f"out. Tied rows stand for each other. The share is of the {n_distinct:,} distinct rows, "
        "which all but the tables verify once each. Most words are rare, so the table also gives "
        "the recall of those that occur at least 30 times.",
    )
    header = ["Search", "Bits", "Recall", "Of common words", "Rows verified"]
    report.table(
        "Recall against rows verified",
        header,
        [[name, *point] for name, curve in curves.items() for point in curve],
    )
    figure = Figure(figsize=(6, 3.6))
    axes = figure.subplots()
    for name, curve in curves.items():
        axes.semilogx(
            [point[3] for point in curve], [point[1] for point in curve], "o-", label=name
        )
    axes.set(xlabel="Rows verified", ylabel="Recall")
    axes.legend()
    report.figure("recall", figure, "Recall against rows verified, on Reuters words by topics.")
