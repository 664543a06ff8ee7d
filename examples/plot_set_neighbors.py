"""
Classify and map sets by their neighbours
=========================================

Each handwritten digit becomes the set of its dark pixels. :class:`~sklearn_lsh.LSHNeighbors` gives
their Jaccard neighbours as a graph, which scikit-learn's estimators take in place of the rows.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.manifold import TSNE
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from sklearn_lsh import LSHNeighbors

pixels, digits = load_digits(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(
    pixels > 7, digits, test_size=0.5, random_state=0
)

# %%
# For so few rows the automatic plan is an exact search. A scan of sketches, which larger data may
# get, finds nearly the same neighbours. ``recall`` is a floor, and easy data lie well above it.

for algorithm in ("auto", "sketch"):
    index = LSHNeighbors(5, recall=0.9, algorithm=algorithm, random_state=0)
    model = make_pipeline(index, KNeighborsClassifier(5, metric="precomputed"))
    accuracy = model.fit(X_train, y_train).score(X_test, y_test)
    recall = index.search_stats(X_test).recall
    print(f"{index.algorithm_}: recall {recall:.3f}, accuracy {accuracy:.3f}")

# %%
# t-SNE reads just over three neighbours for each unit of perplexity.

points = make_pipeline(
    LSHNeighbors(61, random_state=0),
    TSNE(perplexity=20, metric="precomputed", init="random", max_iter=500, random_state=0),
).fit_transform(X_train)

figure, axes = plt.subplots(figsize=(6, 4.5), layout="constrained")
dots = axes.scatter(*points.T, c=y_train, cmap="tab10", s=10)
figure.legend(*dots.legend_elements(), title="Digit", loc="outside right")
axes.set(title="t-SNE of the Jaccard graph", xticks=[], yticks=[])
plt.show()
