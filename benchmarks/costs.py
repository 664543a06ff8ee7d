"""The machine's constants: nanoseconds for each counted step"""

from functools import partial

import numpy as np

from benchmarks import datasets
from benchmarks.harness import Report, timed
from sklearn_lsh import LSHNeighbors, MinHashTransformer
from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh.index import _costs
from sklearn_lsh.index._answers import STEPS, Request
from sklearn_lsh.index.exact._brute_force import BruteForce
from sklearn_lsh.index.graph._draft import WholeGraph


def codes():
    return MinHashTransformer(64, n_bits=4, random_state=0).fit_transform(datasets.molecules())


def counts():
    return np.round(1e3 * datasets.reuters_topics())


#: For each line of the table, jobs whose time is mostly that method's: rows, metric, algorithm.
JOBS = {
    "TABLES": [(datasets.reuters_shingles, "jaccard", "tables")],
    "SKETCHES": [(datasets.molecules, "jaccard", "sketch"), (codes, "hamming", "sketch")],
    "RABITQ": [(datasets.gloss_embeddings, "cosine", "sketch")],
    "OVERLAPS": [
        (datasets.molecules, "jaccard", "exact"),
        (datasets.more_molecules, "dice", "exact"),
    ],
    "BITMAPS": [(codes, "hamming", "exact")],
    "PRODUCTS": [(datasets.gloss_embeddings, "cosine", "exact")],
    "MAX_SCORE": [
        (datasets.baskets, "jaccard", "exact"),
        (datasets.place_name_sets, "jaccard", "exact"),
    ],
    "L2_PREFIX": [(datasets.place_name_tfidf, "cosine", "exact")],
    "BYTES": [(lambda: datasets.fashion_mnist()[0], "manhattan", "exact")],
    "WEIGHTED": [(datasets.molecules, "weighted_jaccard", "exact")],
    "CONTAINMENT": [(datasets.reuters_shingles, "containment", "exact")],
    "KD_TREE": [(counts, "mil", "exact")],
}


def per_step(method, queries, request: Request) -> float:
    run = timed(partial(method.search, queries, request), repeats=2)
    return 1e9 * run.seconds / run.result.effort[:, STEPS].sum()


def run(report: Report) -> None:
    found: dict[str, list[float]] = {name: [] for name in ("HASHING", "VERIFYING", "GRAPH", *JOBS)}
    for name, jobs in JOBS.items():
        for load, metric, algorithm in jobs:
            X, radius = (
                load()[: report.size(100_000, quick=60_000)],
                0.5 if name == "TABLES" else None,
            )
            options = {
                "metric": metric,
                "algorithm": algorithm,
                "radius": radius,
                "random_state": 0,
            }
            (index,) = LSHNeighbors(10, **options).fit(X)._collection.indexes()
            request = Request(radius=radius) if radius else Request(11)
            queries, method = (
                index.points[np.arange(1000) * (len(index) // 1000)],
                index.main_method(request),
            )
            found[name].append(per_step(method, queries, request))
            brute = BruteForce(index.metric, index.points[0:5000])
            found["VERIFYING"].append(per_step(brute, queries[0:20], Request(11)))
            if name in ("TABLES", "SKETCHES"):
                seconds = timed(partial(method.coder.sketches, queries.rows, SERIAL)).seconds
                found["HASHING"].append(1e6 * seconds / method.coder.cost(queries.rows))
            if name in ("RABITQ", "OVERLAPS") and (
                draft := WholeGraph.draft(index, 11, 0.95, 0, SERIAL, ())
            ):
                graph = timed(draft.build, repeats=1)
                found["GRAPH"].append(1e9 * graph.seconds / graph.result.effort[:, STEPS].sum())
    nanoseconds = {name: float(np.median(own)) for name, own in found.items() if own}
    step = float(np.median(list(nanoseconds.values())))
    scales = {name: getattr(_costs, name).scale for name in nanoseconds}
    rows = [
        [name, own, scales[name], scales[name] * own / step] for name, own in nanoseconds.items()
    ]
    report.table("For each line of the table", ["Line", "ns a step", "Scale", "Fitted scale"], rows)
    report.value(
        "A step takes, in the median",
        step,
        unit="ns",
        method="Each method answers 1,000 queries on data that suit it, and its time is divided by "
        "the steps that it counted. With the fitted scales, a step would take as long in all.",
    )
