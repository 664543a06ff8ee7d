"""
An index that grows a hundredfold
=================================

Baskets arrive in batches of 200. The index is saved and loaded now and then, as a daily job
would, and plans its tables anew as it grows. The measured recall stays above what was asked for.
"""

# %%
# Each basket is one of 600 typical ones, with some of its items swapped for others.
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lsh import LSHNeighbors, ShingleVectorizer, load, save

random = np.random.default_rng(0)
typical = random.integers(20_000, size=(600, 30))


def baskets(count):
    items = typical[random.integers(len(typical), size=count)]
    swapped = random.random(items.shape) < random.uniform(0.05, 0.4, size=(count, 1))
    items = np.where(swapped, random.integers(20_000, size=items.shape), items)
    return ShingleVectorizer("tokens").transform(items.tolist())


# %%
# ``search_stats`` compares the answers with the exact ones.
queries, history = baskets(500), []
index = LSHNeighbors(3, recall=0.9, algorithm="tables", random_state=0)
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "baskets.lsh")
    for day in range(1, 101):
        index.partial_fit(baskets(200))
        if day in (1, 2, 4, 8, 14, 26, 45, 80, 100):
            save(index, path)
            index = load(path)
            recall = index.search_stats(queries).recall
            history.append((index.n_samples_fit_, recall, index.K_, index.L_))

# %%
# In a larger index the neighbours are nearer, so other tables reach the same recall.
sizes, recalls, K, L = zip(*history, strict=True)
figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.semilogx(sizes, recalls, "o-", label="measured")
top.axhline(index.recall, color="grey", linestyle="--", label="asked for")
top.set(ylabel="Recall", ylim=(0.8, 1.01))
top.legend(loc="lower left")
bottom.loglog(sizes, L, "o-", label="L, tables")
bottom.loglog(sizes, K, "s-", label="K, hashes in a key")
bottom.set(xlabel="Rows in the index", ylabel="Plan")
bottom.legend()
plt.show()
