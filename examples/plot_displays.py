"""
See how a search does
=====================

The three displays of :mod:`sklearn_lsh.plotting`, on handwritten digits taken as sets of dark
pixels: which tables to build, why those, and how much a short code tells.
"""

# %%
# Recall against work
# -------------------
# The grid search needs no labels. It elects the setting that reaches the recall with the least
# work.

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from sklearn_lsh import LSHNeighbors, MinHashTransformer
from sklearn_lsh.plotting import DistanceEstimateDisplay, RecallWorkDisplay, SCurveDisplay

X = load_digits().data > 7
grid = GridSearchCV(
    LSHNeighbors(5, recall=0.9, random_state=0),
    {"K": [4, 6, 9, 13], "L": [4, 8, 16, 32, 64]},
    scoring=RecallWorkDisplay.scoring,
    refit="score",
    cv=ShuffleSplit(1, test_size=200, random_state=0),
).fit(X)
RecallWorkDisplay.from_cv_results(grid.cv_results_, target_recall=0.9)

# %%
# The S-curve over the data
# -------------------------
# The elected tables rise between the true neighbours and the mass of other rows. The two
# histograms overlap, so some of those others must be verified too.

SCurveDisplay.from_estimator(grid.best_estimator_, X, random_state=0)

# %%
# Estimated against true distance
# -------------------------------
# Both sketches take 32 bytes a row. Many hashes of one bit tell more than a few long ones.

figure, line = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for ax, (n_hashes, n_bits) in zip(line, [(16, 16), (256, 1)], strict=True):
    hasher = MinHashTransformer(n_hashes, n_bits=n_bits, encode="packed", random_state=0).fit(X)
    name = f"{n_hashes} × {n_bits} bits"
    DistanceEstimateDisplay.from_estimator(hasher, X, name=name, random_state=0, ax=ax)
plt.show()
