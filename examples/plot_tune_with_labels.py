"""
Tune K, L and gamma with labels
===============================

SparseHash bits are ordinary features, and Hamming distance is an ordinary metric. So a pipeline of
sketches and a classifier is tuned like any other, here to recognise digits from the
sets of their dark pixels.
"""

# %%
# Accuracy takes no notice of work, so a second scorer measures that. The ``refit`` rule elects the
# cheapest setting whose accuracy is within a point of the best. Two values of ``gamma`` are useless
# on purpose, so the warning that their codes are nearly all alike is turned off.

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline

from sklearn_lsh import LSHNeighborsClassifier, LSHNeighborsRegressor, SparseHashTransformer

X, y = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X > 7, y, train_size=900, random_state=0)


def work(pipe, X, y):
    return pipe["lsh"].search_stats(pipe["hash"].transform(X)).work


def cheapest_accurate(results):
    accuracy = results["mean_test_accuracy"]
    return np.where(accuracy >= accuracy.max() - 0.01, results["mean_test_work"], np.inf).argmin()


pipe = Pipeline(
    [
        ("hash", SparseHashTransformer(256, random_state=0)),
        ("lsh", LSHNeighborsClassifier(5, metric="hamming", random_state=0)),
    ]
)
grid = {"hash__gamma": [0.001, 0.035, 0.2], "lsh__K": [10, 20], "lsh__L": [10, 40]}
scoring = {"accuracy": "accuracy", "work": work}
search = GridSearchCV(pipe, grid, scoring=scoring, refit=cheapest_accurate, cv=2)
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*nearly all rows the same codes")
    search.fit(X_train, y_train)
print(f"Elected: {search.best_params_}")
print(f"Accuracy on new digits: {search.best_estimator_.score(X_test, y_test):.3f}")

# %%
# ``gamma`` decides how much the sketches know, and ``K`` and ``L`` mostly decide the work. A digit
# has about 20 dark pixels, and 0.69 / 20 is the ``gamma`` that balances its bits.

results = search.cv_results_
points = np.column_stack([results["mean_test_work"], results["mean_test_accuracy"]])
_, axes = plt.subplots(figsize=(6, 4), layout="constrained")
for gamma in grid["hash__gamma"]:
    axes.scatter(*points[results["param_hash__gamma"] == gamma].T, label=f"gamma = {gamma}")
axes.scatter(*points[search.best_index_], s=200, fc="none", ec="black", label="elected")
axes.set(xlabel="Work, as a share of a full scan", ylabel="Accuracy")
axes.legend()
plt.show()

# %%
# The regressor takes the same parameters, and several outputs. Here it paints the lower half of a
# digit from the upper half.

upper, lower = X[:, :32], X[:, 32:]
painter = LSHNeighborsRegressor(5, metric="euclidean", weights="distance")
painted = painter.fit(upper[8:], lower[8:]).predict(upper[:8])
digits = np.vstack([X[:8], np.hstack([upper[:8], painted])]).reshape(2, 8, 8, 8)
_, axes = plt.subplots(figsize=(6, 2), layout="constrained")
axes.imshow(digits.transpose(0, 2, 1, 3).reshape(16, 64), cmap="gray_r")
axes.set(xticks=[], yticks=[3.5, 11.5], yticklabels=["True", "Painted"])
plt.show()
