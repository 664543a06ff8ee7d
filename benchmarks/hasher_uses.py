"""What each hasher is for"""

import gzip
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import normalize

import sklearn_lsh as lsh
from benchmarks import datasets
from benchmarks.categories import words_by_topics
from benchmarks.harness import Report, knn_recall, timed
from sklearn_lsh.metrics import pairwise_distances

#: The rows of HIV.csv that have no fingerprint: each has an atom of impossible valence.
UNPARSED = [137, 987, 12882, 18293, 30784, 30785, 35728]
LABELS = Path("/usr/share/datasets/fashion-mnist/train-labels-idx1-ubyte.gz")
K, N_QUERIES, N_JUDGED = 10, 2000, 200
CENTRED = {"n_hashes": 1024, "algorithm": "centered_simhash"}
ONE_HOT = {"n_hashes": 256, "n_bits": 10, "encode": "onehot"}


def shuffled(n_rows: int | None, *arrays):
    order = np.random.default_rng(0).permutation(arrays[0].shape[0])[:n_rows]
    return [array[order] for array in arrays]


def auc(X, y: np.ndarray) -> float:
    """Give the best held-out AUC of a few penalties, for rows of length 1."""
    X, half = normalize(X.astype(np.float64)), len(y) // 2
    models = (LogisticRegression(C=C, solver="liblinear", tol=1e-3) for C in (1, 10, 100))
    return max(
        roc_auc_score(y[half:], model.fit(X[:half], y[:half]).decision_function(X[half:]))
        for model in models
    )


def as_features(report: Report, molecules, images) -> None:
    active = pd.read_csv(datasets.locate("moleculenet_hiv", "HIV.csv"))["HIV_active"].drop(UNPARSED)
    is_shirt = np.frombuffer(gzip.decompress(LABELS.read_bytes()), np.uint8, offset=8) == 6
    jobs = {
        "Molecules: active against HIV?": (
            shuffled(report.size(None, quick=6000), molecules, active.to_numpy()),
            {
                "MinHash, 256 one-hot codes": lsh.MinHashTransformer(**ONE_HOT),
                "SparseHash, 1,024 bits": lsh.SparseHashTransformer(1024),
            },
        ),
        "Images: a shirt?": (
            shuffled(report.size(10_000, quick=2000), images, is_shirt),
            {
                "Weighted MinHash, 256 one-hot codes": lsh.MinHashTransformer(
                    weighted=True, **ONE_HOT
                ),
                "Hellinger, 256 one-hot codes": lsh.HellingerLSH(**ONE_HOT),
                "Cosine, 1,024 centred bits": lsh.CosineLSH(**CENTRED),
            },
        ),
    }
    table = []
    for name, ((X, y), hashers) in jobs.items():
        table.append([name, "The rows themselves", auc(X, y)])
        for label, hasher in hashers.items():
            table.append(["", label, auc(hasher.set_params(random_state=0).fit_transform(X), y)])
    report.table(
        "As features of a logistic regression", ["Task", "Features", "Held-out AUC"], table
    )


def searches(X, metric: str, hashers: dict):
    """Give the bytes of a row, the recall and the seconds: of the rows, and of each one's codes."""
    rows, queries = X[N_QUERIES:], X[:N_QUERIES]
    params = {"total": rows.sum()} if metric == "mil" else {}
    table = pairwise_distances(queries[:N_JUDGED], rows, metric, **params)
    true = np.sort(np.partition(table, K)[:, :K])

    def search(hasher) -> np.ndarray:
        if hasher is None:
            own, name, asked = rows, metric, queries
        else:
            own = hasher.set_params(random_state=0).fit_transform(rows)
            name, asked = "krein" if metric == "mil" else "hamming", hasher.transform(queries)
        return lsh.LSHNeighbors(K, metric=name, random_state=0).fit(own).kneighbors(asked)[1]

    for label, hasher in {"The rows themselves": None, **hashers}.items():
        run = timed(partial(search, hasher), repeats=2, warm_up=False)
        if hasher is None:
            size = 4 * (rows.nnz / rows.shape[0] if sparse.issparse(rows) else rows.shape[1])
        elif metric == "mil":
            size = 4 * hasher.transform(rows[:1]).shape[1]
        else:
            size = hasher.set_params(encode="packed").fit_transform(rows[:99]).shape[1]
        found = np.take_along_axis(table, run.result[:N_JUDGED], axis=1)
        yield label, round(size), knn_recall(found, true, 1e-6), run.seconds


def before_a_search(report: Report, molecules, images) -> None:
    jobs = {
        "Molecules, Jaccard": (
            molecules,
            "jaccard",
            {
                "MinHash, 256 codes of 4 bits": lsh.MinHashTransformer(256, n_bits=4),
                "SparseHash, 1,024 bits": lsh.SparseHashTransformer(1024),
            },
        ),
        "Images, Jensen-Shannon": (
            images,
            "jensenshannon",
            {
                "Hellinger, 512 codes of 2 bits": lsh.HellingerLSH(512, n_bits=2),
                "Hellinger, 1,024 centred bits": lsh.HellingerLSH(**CENTRED),
            },
        ),
        "Images, cosine": (
            images,
            "cosine",
            {"Cosine, 1,024 centred bits": lsh.CosineLSH(**CENTRED)},
        ),
        "Words by topics, information loss": (
            words_by_topics(),
            "mil",
            {"Kreĭn features": lsh.KreinMILTransformer(encode="features")},
        ),
    }
    table, n_rows = [], report.size(20_000, quick=1000)
    for name, (X, metric, hashers) in jobs.items():
        found = searches(*shuffled(n_rows + N_QUERIES, X), metric, hashers)
        table += [[name * (not at), *row] for at, row in enumerate(found)]
    header = ["Data", "What is searched", "Bytes a row", "Recall", "Seconds"]
    report.table("In front of a search", header, table)
    report.text(
        f"The search hashes and fits {n_rows:,} rows, and finds {K} neighbours for each of "
        f"{N_QUERIES:,} more. Recall is against the true neighbours of the rows. A value or an "
        "element counts as 4 bytes, and codes as packed. The images are Fashion-MNIST."
    )


def run(report: Report) -> None:
    molecules, images = datasets.molecules(), datasets.fashion_mnist()[0]
    as_features(report, molecules, images)
    before_a_search(report, molecules, images)
