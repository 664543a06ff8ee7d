"""
Deduplicate and search across partitions
========================================

The estimators of :mod:`sklearn_lsh.dask` work on a corpus in pieces, and find the copies that lie
in different ones. Here the pieces are handled by local threads. With a ``distributed.Client``
active, the same code runs on its cluster. It needs the extra ``dask``.
"""

# %%
# Of 2,000 generated documents, 300 repeat an earlier one with a word added.

import dask.bag as db
import matplotlib.pyplot as plt
import numpy as np

from sklearn_lsh import ShingleVectorizer
from sklearn_lsh.dask import DaskDeduplicator, DaskLSHNeighbors

rng = np.random.default_rng(0)
texts = [" ".join(f"w{word}" for word in row) for row in rng.integers(5000, size=(2000, 40))]
for copy in np.sort(rng.choice(np.arange(1, 2000), 300, replace=False)):
    texts[copy] = texts[rng.integers(copy)] + " again"
corpus = db.from_sequence(texts, npartitions=4)

found = DaskDeduplicator(0.8, vectorizer=ShingleVectorizer(), random_state=0).fit(corpus)
labels, keep = found.labels_.compute(), found.keep_.compute()
print(f"Dropped {np.count_nonzero(~keep)} of {len(keep)} documents")

# %%
# Each dot joins a dropped document to the one that is kept for it. Those off the diagonal squares
# would be missed by cleaning each partition alone.

dropped = np.flatnonzero(~keep)
edges = np.cumsum([0, *found.keep_.chunks[0]])
_, ax = plt.subplots(figsize=(5, 5), layout="constrained")
ax.plot(dropped, np.flatnonzero(keep)[labels[dropped]], ".")
ax.set(xticks=edges, yticks=edges, xlim=edges[[0, -1]], ylim=edges[[0, -1]])
ax.set(xlabel="Dropped document", ylabel="Kept document")
ax.grid()
plt.show()

# %%
# A search asks every partition, and numbers the rows as one corpus. Half of a document finds it.

index = DaskLSHNeighbors(1, vectorizer=ShingleVectorizer(), random_state=0).fit(corpus)
distances, indices = index.kneighbors([" ".join(texts[1234].split()[:20])])
print(f"Document {indices[0, 0]}, at distance {distances[0, 0]:.2f}")
