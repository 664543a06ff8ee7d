"""
Records with tags and a histogram
=================================

A record has a set of tags and a histogram, and its class depends on both. The codes of
:class:`~sklearn_lsh.ProductLSH` and :class:`~sklearn_lsh.MixtureLSH` blend Jaccard on the one with
Hellinger on the other, and a Hamming search among them feeds a classifier.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline

from sklearn_lsh import HellingerLSH, LSHNeighbors, MinHashTransformer, MixtureLSH, ProductLSH

# %%
# There are four themes of tags and four shapes of histogram, and each pair of them is a class.

rng = np.random.default_rng(0)
theme, shape = rng.integers(4, size=(2, 800))
tag_chances = np.where(rng.random((4, 60)) < 0.25, 0.6, 0.05)
tags = rng.random((800, 60)) < tag_chances[theme]
histograms = rng.multinomial(40, rng.dirichlet(np.full(12, 1.5), 4)[shape])
X, y = np.hstack([tags, histograms]), 4 * theme + shape
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

parts = [
    ("tags", MinHashTransformer(), slice(0, 60)),
    ("histogram", HellingerLSH(), slice(60, None)),
]


def classifier(hasher):
    return Pipeline(
        [
            ("hash", hasher.set_params(n_hashes=512, random_state=0)),
            ("search", LSHNeighbors(10, metric="hamming", random_state=0)),
            ("vote", KNeighborsClassifier(10, metric="precomputed")),
        ]
    )


# %%
# A grid search reaches the weights of a mixture, and the parameters of each part by its name.

widths = {"hash__histogram__bucket_width": [0.5, 1.0]}
weights = {"hash__weights": [(0.3, 0.7), (0.7, 0.3)]}
models = {
    "Tags alone": classifier(ProductLSH(parts[:1])),
    "Histogram alone": classifier(ProductLSH(parts[1:])),
    "MixtureLSH": GridSearchCV(classifier(MixtureLSH(parts)), weights, cv=2),
    "ProductLSH": GridSearchCV(classifier(ProductLSH(parts)), widths, cv=2),
}
accuracies = [model.fit(X_train, y_train).score(X_test, y_test) for model in models.values()]

figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.bar_label(axes.barh(list(models), accuracies), fmt="%.2f", padding=3)
axes.set(xlabel="Accuracy on held-out records", xlim=(0, 1.1))
plt.show()
