"""
Tune each hasher
================

One recipe serves every hasher: pass it to :class:`~sklearn_lsh.LSHNeighbors` with a metric that it
suits, and search over ``K``, ``L`` and its own parameters. Then check the elected setting on rows
that took no part.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV

from sklearn_lsh import (
    HellingerLSH,
    KreinMILTransformer,
    LSHNeighbors,
    MinHashTransformer,
    SetSimilarityLSH,
    SparseHashTransformer,
)

rng = np.random.default_rng(0)
family = rng.integers(100, size=2000)
sets = (rng.random((100, 300)) < 0.1)[family] ^ (rng.random((2000, 300)) < 0.02)
counts = rng.multinomial(200, rng.dirichlet(np.full(20, 0.3), 100)[family])
works = {}


def tune(X, metric, hasher, **grid):
    index = LSHNeighbors(5, metric=metric, hasher=hasher, recall=0.9, random_state=0)
    search = GridSearchCV(index, grid, cv=3).fit(X[:1500])
    stats = search.best_estimator_.search_stats(X[1500:])
    print(f"{search.best_params_} has recall {stats.recall:.3f} on new rows")
    works[type(hasher).__name__] = stats.work


# %%
# SparseHash. ``gamma`` decides how many of the bits are on.

tune(sets, "jaccard", SparseHashTransformer(), K=[8, 16], L=[8, 64], hasher__gamma=[0.002, 0.02])

# %%
# MinHash. Codes of one bit agree by chance half the time, so they need longer keys.

tune(sets, "jaccard", MinHashTransformer(), K=[2, 8], L=[8, 32], hasher__n_bits=[1, None])

# %%
# Another similarity of sets. This one counts shared absences, so even strangers mostly agree.

hasher = SetSimilarityLSH(similarity="rogerstanimoto")
tune(sets, "rogerstanimoto", hasher, K=[8, 24], L=[8, 32], hasher__n_bits=[1, None])

# %%
# Distributions. Wider buckets let more rows collide.

tune(counts, "jensenshannon", HellingerLSH(), K=[3, 8], L=[4, 16], hasher__bucket_width=[0.2, 1.0])

# %%
# Mutual information loss. A larger ``tol`` makes hashing cheaper.

tune(counts, "mil", KreinMILTransformer(), K=[2, 6], L=[16, 256], hasher__tol=[1e-3, 1e-1])

# %%
# Kreĭn bits tell near rows from far ones so little that their tables save nothing. Without a
# hasher, ``metric="mil"`` is searched exactly, and faster.

_, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.barh(list(works), list(works.values()))
axes.set(xlabel="Work of the elected tables, as a share of a full scan")
plt.show()
