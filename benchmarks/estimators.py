"""The classifier, inner products, Kreĭn features and Manhattan neighbours"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.neighbors import NearestNeighbors
from sklearn.pipeline import make_pipeline

from benchmarks import datasets
from benchmarks.harness import Report, in_turns, knn_recall, timed
from sklearn_lsh import KreinMILTransformer, LSHNeighbors, LSHNeighborsClassifier
from sklearn_lsh.metrics import make_recall_scorer


def classifier(report: Report) -> None:
    X = datasets.molecules()
    y = pd.Series(np.diff(X.indptr) % 7).map("class {}".format).to_numpy(str)
    index, model = LSHNeighbors(random_state=0), LSHNeighborsClassifier(random_state=0)
    fits = in_turns([partial(model.fit, X[200:], y[200:]), partial(index.fit, X[200:])], 3)
    method = f"{X.shape[0] - 200:,} molecules in seven classes, with five neighbours."
    report.ratio("The classifier's fit over the index's", *fits, at_most=1.2, method=method)
    rows = [X[row] for row in range(200)]
    calls = [lambda ask=ask: list(map(ask, rows)) for ask in (model.predict, index.kneighbors)]
    times = (5e3 * seconds for seconds in in_turns(calls, 3))
    report.ratio("One prediction over one query", *times, unit="µs", at_most=1.5)


def inner_products(report: Report) -> None:
    baskets = datasets.baskets().astype(np.float32)
    svd = TruncatedSVD(64, random_state=0)
    users, items = svd.fit_transform(baskets), np.ascontiguousarray(svd.components_.T)
    for name, rows, queries in (("items", items, users[:5000]), ("baskets", users, items[:2000])):

        def by_numpy(rows=rows, queries=queries):
            products = (block @ rows.T for block in np.array_split(queries, len(queries) // 128))
            return np.vstack([np.argpartition(own, -10)[:, -10:] for own in products])

        index = LSHNeighbors(10, metric="inner_product")
        ours = timed(lambda own=index, r=rows, q=queries: own.fit(r).kneighbors(q))
        theirs = timed(by_numpy)
        true = 1 - np.einsum("ijk,ik->ij", rows[theirs.result], queries, dtype=float)
        report.versus(
            f"Largest inner products among {len(rows):,} {name}",
            "NumPy",
            ours=ours.seconds,
            theirs=theirs.seconds,
            recalls=(knn_recall(ours.result[0] + 1e3, true + 1e3, 1e-8), 1.0),
            exact=True,
            at_least=3,
            method=f"64 SVD factors of the baskets, in float32; fit and {len(queries):,} queries "
            "of ten neighbours. NumPy multiplies and partitions 128 queries at a time.",
            headline=False,
        )


def manhattan(report: Report) -> None:
    X, queries = datasets.fashion_mnist()
    X, queries = X[: report.size(None, quick=10_000)], queries[:200]
    ours, theirs = (
        timed(
            lambda own=index: own.fit(X).kneighbors(queries),
            repeats=1,
            warm_up=lambda own=index: own.fit(X[:5000]).kneighbors(queries[:20]),
        )
        for index in (
            LSHNeighbors(10, metric="manhattan"),
            NearestNeighbors(n_neighbors=10, metric="manhattan", algorithm="brute"),
        )
    )
    report.versus(
        f"Manhattan neighbours of {len(X):,} images",
        "scikit-learn",
        ours=ours.seconds,
        theirs=theirs.seconds,
        recalls=(knn_recall(ours.result[0], theirs.result[0], 1e-6), 1.0),
        exact=True,
        at_least=5,
        method=f"Fashion-MNIST; fit and {len(queries)} queries of ten neighbours.",
        headline=False,
    )


def krein(report: Report) -> None:
    texts, topics = datasets.reuters()
    common = pd.Series([own[0] for own in topics if own]).value_counts().index[:10]
    members = sparse.csr_matrix([[topic in own for topic in common] for own in topics], dtype=int)
    words = (CountVectorizer(min_df=5).fit_transform(texts).T @ members).toarray()
    employees = pd.read_csv(datasets.locate("amazon_employee_access", "train.csv"))
    tables = {
        "Reuters' words by ten topics": words[words.any(axis=1)],
        "the Amazon table's resources": pd.crosstab(employees["RESOURCE"], employees["ACTION"]),
    }
    for name, counts in tables.items():
        steps = KreinMILTransformer(encode="features"), LSHNeighbors(10, metric="krein")
        recall = make_recall_scorer("mil")(make_pipeline(*steps).fit(counts), counts)
        method = "Ten neighbours of each row, judged by the exact mutual information loss."
        report.value(f"Recall of Kreĭn features, {name}", recall, at_least=0.95, method=method)


def run(report: Report) -> None:
    for part in (classifier, inner_products, manhattan, krein):
        part(report)
