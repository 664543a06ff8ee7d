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
# For so few rows the automatic plan is an exact search. Asking for a sketch shows the trade that
# ``recall`` makes on many: a lower one verifies fewer rows, and costs a little accuracy.

for recall in (0.8, 0.9, 0.99):
    index = LSHNeighbors(5, recall=recall, algorithm="sketch", random_state=0)
    model = make_pipeline(index, KNeighborsClassifier(5, metric="precomputed"))
    accuracy = model.fit(X_train, y_train).score(X_test, y_test)
    stats = index.search_stats(X_test)
    print(
        f"Recall {recall:.2f} asked, {stats.recall:.3f} measured; {stats.candidates:.0f} of "
        f"{len(X_train)} rows verified; accuracy {accuracy:.3f}"
    )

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
