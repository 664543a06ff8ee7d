"""
A Jaccard kernel in a linear model
==================================

With ``encode="onehot"``, the inner product of two rows counts their equal codes, and so estimates
their Jaccard similarity. A linear model on these sparse features then acts like a kernel machine,
at a cost that is linear in the number of rows (Li and König, "b-bit minwise hashing").
"""

# %%
# Digits are rows of non-negative weights, so weighted MinHash suits them. The two baselines are a
# linear model on the pixels, and a machine with the exact kernel.

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer
from sklearn.svm import SVC, LinearSVC

from sklearn_lsh import MinHashTransformer
from sklearn_lsh.metrics import pairwise_distances

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.5, random_state=0)


def accuracy(*steps):
    return make_pipeline(*steps).fit(X_train, y_train).score(X_test, y_test)


def kernel(A, B):
    return 1 - pairwise_distances(A, B, metric="weighted_jaccard")


baselines = {
    "Exact kernel": accuracy(SVC(C=10, kernel=kernel)),
    "Linear, on pixels": accuracy(Normalizer(), LinearSVC(C=10, random_state=0)),
}

# %%
# Each hash takes ``2**n_bits`` columns, one of which is set. Short codes also agree by chance,
# which more hashes make up for.

lengths = [32, 128, 512]
_, axes = plt.subplots(figsize=(6, 4), layout="constrained")
for n_bits in (1, 2, 8):
    scores = []
    for n_hashes in lengths:
        hasher = MinHashTransformer(
            n_hashes, weighted=True, n_bits=n_bits, encode="onehot", random_state=0
        )
        scores.append(accuracy(hasher, Normalizer(), LinearSVC(C=10, dual=True, random_state=0)))
    axes.plot(lengths, scores, "o-", label=f"n_bits = {n_bits}")
    print(f"n_bits={n_bits}, n_hashes={lengths[-1]}: {scores[-1]:.3f}")
for (name, score), style in zip(baselines.items(), ("--", ":"), strict=True):
    axes.axhline(score, color="black", linestyle=style, label=name)
    print(f"{name}: {score:.3f}")
axes.set(xscale="log", xlabel="n_hashes", ylabel="Accuracy")
axes.set_xticks(lengths, lengths)
axes.minorticks_off()
axes.legend()
plt.show()
