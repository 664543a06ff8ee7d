"""Mutual information loss and the compression of categories"""

from collections import Counter

import numpy as np
import pandas as pd
from scipy.special import xlogy
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, TargetEncoder

from benchmarks import datasets
from benchmarks.harness import timed
from sklearn_lsh import CategoryCompressor, LSHNeighbors

K = 10


def run(report):
    words = words_by_topics()[:: report.size(1, quick=10)]
    exact_graph(report, words)
    amazon = pd.read_csv(datasets.locate("amazon_employee_access", "train.csv"))
    amazon = amazon[: report.size(None, quick=4000)]
    y = amazon.pop("ACTION").to_numpy()
    against_the_optimum(report, amazon, y)
    held_out(report, amazon, y)


def words_by_topics():
    """Count each word of Reuters in the articles of each of the 20 commonest topics."""
    bodies, topics = datasets.reuters()
    commonest = Counter(topic for listed in topics for topic in listed).most_common(20)
    has_topic = np.array([[name in listed for name, _ in commonest] for listed in topics], float)
    table = CountVectorizer(token_pattern="[a-z]+").fit_transform(bodies).T @ has_topic
    return table[table.any(axis=1)]


def numpy_scan(queries, table):
    """Give the K + 1 least losses of each query, with one logarithm for each pair and class."""

    def weighted_entropy(counts):
        sizes = counts.sum(axis=0)
        return sizes * np.log(sizes) - np.einsum("ij,ij->j", counts, np.log(counts))

    # A tiny count in place of 0 is far cheaper than xlogy.
    columns = np.ascontiguousarray(table.T) + 1e-300
    own, least = weighted_entropy(columns), []
    for query in queries[:, :, None] + 1e-300:
        losses = weighted_entropy(columns + query) - own - weighted_entropy(query)
        least.append(np.sort(losses[np.argpartition(losses, K)[: K + 1]]))
    return np.array(least) / table.sum()


def exact_graph(report, words):
    def graph(table):
        return LSHNeighbors(K, metric="mil").fit(table).kneighbors()[0]

    ours = timed(lambda: graph(words), repeats=1, warm_up=lambda: graph(words[:200]))
    stride = 50
    scan = timed(lambda: numpy_scan(words[::stride], words), repeats=1, warm_up=False)
    np.testing.assert_allclose(ours.result[::stride], scan.result[:, 1:], atol=1e-13)
    report.ratio(
        "Exact graph: speed over a NumPy scan that we wrote",
        scan.seconds * len(words) / len(scan.result),
        ours.seconds,
        at_least=30,
        method=f"The {K} neighbours of {len(words):,} Reuters words by 20 topics, fit included. "
        f"The scan is timed on every {stride}th word and scaled up. We measure each of the "
        f"{len(np.unique(words, axis=0)):,} distinct rows once, and the scan does not.",
    )


def optimal_information(table, n_categories):
    """Solve two classes exactly: the best categories are runs of values in order of share."""
    _, runs = np.unique(table[:, 0] / table.sum(axis=1), return_inverse=True)
    ends = np.cumsum([[0, *np.bincount(runs, counts)] for counts in table.T], axis=1)
    counts = np.maximum(ends[:, None] - ends[:, :, None], 0) / table.sum()
    costs = xlogy(counts.sum(axis=0), counts.sum(axis=0)) - xlogy(counts, counts).sum(axis=0)
    costs[np.tril_indices(len(costs), -1)] = np.inf
    least = costs[0]
    for _ in range(n_categories - 1):
        least = (least[:, None] + costs).min(axis=0)
    return costs[0, -1] - least[-1]


def against_the_optimum(report, X, y):
    tables = [pd.crosstab(X[name], y).to_numpy() for name in X]
    for n in (8, 32):
        kept = CategoryCompressor(n, min_frequency=1, smoothing=0).fit(X, y).information_[:, 0]
        shares = kept / [optimal_information(table, n) for table in tables]
        method = "The worst of Amazon's nine columns, with no pooling or smoothing."
        label = f"Information kept in {n} categories, of the optimum"
        report.value(label, 100 * shares.min(), unit="%", at_least=99, method=method * (n == 8))


def held_out(report, X, y):
    def compressing(**parameters):
        return [CategoryCompressor(32, **parameters), OneHotEncoder(handle_unknown="ignore")]

    encoders = {
        "CategoryCompressor(32)": compressing(),
        "OneHotEncoder(max_categories=32)": [
            OneHotEncoder(max_categories=32, handle_unknown="infrequent_if_exist")
        ],
        "TargetEncoder()": [TargetEncoder()],
        "Compressor with min_frequency=1": compressing(min_frequency=1),
        "Compressor with min_frequency=20": compressing(min_frequency=20),
        "Compressor with smoothing=0": compressing(smoothing=0),
    }
    folds = StratifiedKFold(5, shuffle=True, random_state=1)
    shuffled, rows = np.random.default_rng(0).permutation(y), []
    for name, steps in encoders.items():
        # Target encodings are small numbers, which the default penalty would shrink too far.
        model = LogisticRegression(C=100 if "Target" in name else 1, solver="liblinear")
        pipeline = make_pipeline(*steps, model)
        auc = cross_val_score(pipeline, X, y, cv=folds, scoring="roc_auc").mean()
        features = pipeline[:-1].fit_transform(X, shuffled)
        leak = roc_auc_score(shuffled, model.fit(features, shuffled).decision_function(features))
        rows.append([name, auc, leak])
    label = "Held-out AUC with 32 categories a column, against OneHotEncoder's"
    report.value(label, rows[0][1], at_least=round(rows[1][1], 3), manual=False)
    report.text(
        "Logistic regression on the Amazon table, over five folds. The automatic "
        "``min_frequency`` and ``smoothing`` were chosen on other folds of the same table."
    )
    header = ["Encoder", "Held-out AUC", "Training AUC on shuffled labels"]
    report.table("Amazon employee access", header, rows)
