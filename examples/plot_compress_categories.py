"""
Compress a column of thousands of values
========================================

Orders come from 3,000 shops, a few of them large, and each shop has its own rate of returns.
``OneHotEncoder(max_categories=n)`` keeps the largest shops and lumps the others together.
:class:`~sklearn_lsh.CategoryCompressor` groups the shops whose rates are alike, so a handful of
categories carry nearly all that the column says.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_lsh import CategoryCompressor

rng = np.random.default_rng(0)
rates = rng.beta(1, 4, 3000)
shops = (3000 * rng.random((60_000, 1)) ** 3).astype(int)
returned = rng.random(len(shops)) < rates[shops[:, 0]]
X_train, X_test, y_train, y_test = train_test_split(shops, returned, random_state=0)


def held_out_auc(*encoders):
    model = make_pipeline(*encoders, LogisticRegression()).fit(X_train, y_train)
    return roc_auc_score(y_test, model.decision_function(X_test))


sizes = [2, 4, 8, 16, 32, 64]
compressed = [held_out_auc(CategoryCompressor(n), OneHotEncoder()) for n in sizes]
largest = [
    held_out_auc(OneHotEncoder(max_categories=n, handle_unknown="infrequent_if_exist"))
    for n in sizes
]

# %%
# On the right are the shops of each of six categories. The small ones go wherever their few
# orders suggest, and the very smallest share one category, whatever their orders say.

codes = CategoryCompressor(6).fit(X_train, y_train).transform(np.arange(3000)[:, None])

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.semilogx(sizes, compressed, "o-", label="CategoryCompressor", base=2)
left.semilogx(sizes, largest, "o-", label="OneHotEncoder(max_categories)", base=2)
left.set(xlabel="Categories", ylabel="Held-out AUC")
left.legend()
orders = np.bincount(X_train[:, 0], minlength=3000)
points = right.scatter(orders, rates, c=codes[:, 0], s=8)
right.set(xscale="log", xlabel="Orders of the shop", ylabel="True rate of returns")
right.legend(*points.legend_elements(), title="Code")
plt.show()
