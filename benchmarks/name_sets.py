"""Names as sets of 3-grams"""

from functools import partial

from pynndescent import NNDescent

from benchmarks import datasets
from benchmarks.exact_sets import compact
from benchmarks.harness import Report, Trial, fastest, timed
from benchmarks.set_graphs import RECALL, Judge, K, once
from sklearn_lsh import LSHNeighbors

#: A descent cannot be scaled from a sample of queries, and on all names each takes many minutes.
N_NAMES = 100_000
#: pynndescent's (n_neighbors, n_trees), from the cheapest up.
SETTINGS = ((30, 8), (30, None), (45, 8), (60, None))


def run(report: Report) -> None:
    judge = Judge(compact(datasets.place_name_sets()[: report.size(N_NAMES, quick=3000)]))
    index = LSHNeighbors(K, recall=RECALL, random_state=0)
    ours = timed(lambda: index.fit(judge.X).kneighbors(return_distance=False), repeats=1)
    recall, trials = judge.recall(ours.result[judge.sample]), []
    descend = partial(NNDescent, metric="jaccard", random_state=0, n_jobs=1)
    descend(judge.X[:1000], n_neighbors=K + 1)
    for n_neighbors, n_trees in SETTINGS:
        built = once(partial(descend, judge.X, n_neighbors=n_neighbors, n_trees=n_trees))
        found = built.result.neighbor_graph[0][judge.sample, : K + 1]
        setting = f"n_neighbors {n_neighbors} and n_trees {n_trees}"
        trials.append(Trial(built.seconds, judge.recall(found), setting))
        if trials[-1].recall >= RECALL:
            break
    best = fastest(trials, RECALL)
    report.versus(
        f"Jaccard graph of {judge.X.shape[0]:,} names",
        "pynndescent",
        ours=ours.seconds,
        theirs=best.seconds,
        recalls=(recall, best.recall),
        exact=index.algorithm_ == "exact" and recall == 1,
        caveat="Our time grows faster with the number of names than pynndescent's does.",
        at_least=6,
        method=f"{report.named('pynndescent')} has {best.setting}.",
        headline=False,
    )
    report.table("All runs", ["Seconds", "Recall", "Setting"], trials, manual=False)
    report.text(f"Fit, and the {K} neighbours of each name. Recall is measured on 1,000 names.")
