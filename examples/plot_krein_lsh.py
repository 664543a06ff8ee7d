"""
Kreĭn-LSH for mutual information loss
=====================================

Each row of the table counts one word in each of ten topics. The features of
:class:`~sklearn_lsh.KreinMILTransformer` turn the information lost by merging two words into an
inner product, and its hashes find the cheap merges. They need ranges of norms to do so: padded to
one norm, as published, the rare words all look alike.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lsh import KreinMILTransformer, LSHNeighbors
from sklearn_lsh.metrics import pairwise_distances

rng = np.random.default_rng(0)
sizes = 1 + rng.lognormal(2.5, 1.5, 2200).astype(int)
counts = rng.multinomial(sizes, rng.dirichlet(np.full(10, 0.3), len(sizes)))
table, queries = counts[:2000], counts[2000:]

krein = KreinMILTransformer().fit(table)
products = krein.embed(queries[:40], side="left") @ krein.embed(table[:40], side="right").T
losses = pairwise_distances(queries[:40], table[:40], metric="mil", total=krein.total_)

_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.loglog(losses[losses > 0], products[losses > 0], ".", markersize=3)
ax.set(xlabel="Loss, nats", ylabel="Inner product", title=f"{krein.n_frequencies_} frequencies")

# %%
# Without a hasher the search is exact, and still verifies few rows.

_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for label, n_ranges in [("One range", 1), ("64 ranges", 64)]:
    search = LSHNeighbors(10, metric="mil", hasher=KreinMILTransformer(n_ranges=n_ranges))
    stats = [
        search.set_params(recall=recall, random_state=0).fit(table).search_stats(queries)
        for recall in (0.7, 0.9, 0.99)
    ]
    ax.semilogx([s.candidates for s in stats], [s.recall for s in stats], "o-", label=label)
exact = LSHNeighbors(10, metric="mil").fit(table).search_stats(queries)
ax.semilogx(exact.candidates, exact.recall, "*", markersize=12, label="Hellinger bound")
ax.set(xlabel="Rows verified, of 2,000", ylabel="Recall of 10 neighbours")
ax.legend()
plt.show()
