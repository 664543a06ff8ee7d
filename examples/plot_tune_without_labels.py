"""
Tune K, L and gamma without labels
==================================

An index keeps its rows, so it can measure its own recall against the exact answer. Its ``score``
prefers any setting that reaches ``recall`` to any that misses it, and then the least work. That is
all that :class:`~sklearn.model_selection.GridSearchCV` needs.
"""

# %%
# The sets come in families: each is an ancestor of 60 elements with a fifth of them redrawn.

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV, ShuffleSplit

from sklearn_lsh import LSHNeighbors, ShingleVectorizer, SparseHashTransformer

rng = np.random.default_rng(0)
members = rng.integers(5000, size=(200, 60))[rng.integers(200, size=3000)]
redrawn = rng.random(members.shape) < 0.2
sets = ShingleVectorizer("tokens").transform(
    np.where(redrawn, rng.integers(5000, size=members.shape), members)
)

index = LSHNeighbors(5, hasher=SparseHashTransformer(), recall=0.9, random_state=0)
grid = {"K": [6, 10, 14, 18], "L": [10, 30, 90], "hasher__gamma": [0.002, 0.012, 0.06]}
search = GridSearchCV(index, grid, cv=ShuffleSplit(1, test_size=100, random_state=0)).fit(sets)

stats = search.best_estimator_.search_stats()
print(f"Elected: {search.best_params_}")
print(f"Recall {stats.recall:.3f}, for {stats.work:.1%} of the work of a full scan")
print(f'gamma="auto" would be {SparseHashTransformer().fit(sets).gamma_:.3f}')

# %%
# Red settings miss the recall, and the darkest blue does the least work. With too small or too
# large a ``gamma`` most bits are alike in all rows, so keys turn few of them away. Long keys in few
# tables may also reach the recall, but only because queries that get too few candidates are
# searched exactly, which counts as a full scan.

scores = search.cv_results_["mean_test_score"].reshape([len(values) for values in grid.values()])
figure, panels = plt.subplots(1, 3, figsize=(9, 3.4), sharey=True, layout="constrained")
for axes, gamma, table in zip(panels, grid["hasher__gamma"], scores.T, strict=True):
    image = axes.imshow(table.T, cmap="RdBu", vmin=-1, vmax=1, aspect="auto")
    for (column, row), score in np.ndenumerate(table):
        colour = "white" if abs(score) > 0.6 else "black"
        axes.text(column, row, f"{score:.2f}", ha="center", va="center", color=colour)
    axes.set(title=f"gamma = {gamma}", xlabel="L")
    axes.set_xticks(range(len(grid["L"])), grid["L"])
panels[0].set_yticks(range(len(grid["K"])), grid["K"])
panels[0].set_ylabel("K")
figure.colorbar(image, ax=panels, label="score")
plt.show()
