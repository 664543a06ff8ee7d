"""
Neighbours of distributions
===========================

Scaled to sum 1, an image of a digit is a distribution of ink. This example classifies digits by
their Jensen-Shannon neighbours, and then looks at the hashers that serve distributions and vectors.
"""

# %%
# The neighbour graph goes straight into a classifier.

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_lsh import CosineLSH, EuclideanLSH, HammingLSH, HellingerLSH, LSHNeighbors
from sklearn_lsh.metrics import pairwise_distances

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
search = LSHNeighbors(5, metric="jensenshannon", recall=0.95, random_state=0)
model = make_pipeline(search, KNeighborsClassifier(5, metric="precomputed"))
print(f"Accuracy: {model.fit(X_train, y_train).score(X_test, y_test):.3f}")

# %%
# Each line shows a query and its neighbours, with their exact distances.

distances, indices = search.kneighbors(X_test[:3])
figure, grid = plt.subplots(3, 6, figsize=(7, 4), layout="constrained")
for line, query, near, gaps in zip(grid, X_test, indices, distances, strict=False):
    titles = ["Query", *(f"{gap:.3f}" for gap in gaps)]
    for axes, image, title in zip(line, [query, *X_train[near]], titles, strict=True):
        axes.imshow(image.reshape(8, 8), cmap="gray_r")
        axes.set(title=title, xticks=[], yticks=[])

# %%
# A hasher's codes agree more often the nearer two rows are. The dots are the share of 512 codes
# that agree, and the line is the exact chance.

hashers = {
    "hellinger": HellingerLSH,
    "euclidean": EuclideanLSH,
    "cosine": CosineLSH,
    "hamming": HammingLSH,
}
figure, line = plt.subplots(1, 4, figsize=(11, 3), sharey=True, layout="constrained")
for axes, (metric, kind) in zip(line, hashers.items(), strict=True):
    hasher = kind(512, random_state=0).fit(X)
    codes = hasher.transform(X[:400])
    gaps = pairwise_distances(X[:1], X[:400], metric=metric)[0]
    order = np.argsort(gaps)
    axes.plot(gaps, (codes == codes[0]).mean(axis=1), ".", markersize=3)
    axes.plot(gaps[order], hasher.collision_probability(X[:1], X[:400])[0, order], "k")
    axes.set(title=kind.__name__, xlabel=f"{metric.capitalize()} distance")
line[0].set_ylabel("Codes that agree")
plt.show()
