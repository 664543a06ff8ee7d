"""Daft's MinHash with banding, as a process: ``_daft.py SOURCE TARGET K L``."""

import os
import sys

os.environ.update(DO_NOT_TRACK="1", DAFT_ANALYTICS_ENABLED="0", DAFT_PROGRESS_BAR="0")

import daft
import numpy as np
from daft import functions
from scipy import sparse
from scipy.sparse.csgraph import connected_components

source, target, K, L = *sys.argv[1:3], *map(int, sys.argv[3:])
daft.set_runner_native(num_threads=1)
text = functions.normalize(
    daft.col("text"), remove_punct=True, lowercase=True, nfd_unicode=True, white_space=True
)
codes = functions.minhash(text, num_hashes=K * L, ngram_size=3, hash_function="xxhash")
column = daft.read_json(source).select(codes).to_arrow().column(0).combine_chunks()
bands = column.flatten().to_numpy().astype(np.uint64).reshape(-1, L, K)
keys = bands @ np.random.default_rng(0).integers(2**63, size=K, dtype=np.uint64)
n_rows, buckets = len(keys), np.unique(keys, return_inverse=True)[1].ravel()
ends = np.repeat(np.arange(n_rows), L), n_rows + buckets
graph = sparse.coo_matrix((np.ones(len(buckets), bool), ends), (n_rows + len(buckets),) * 2)
labels = connected_components(graph, directed=False)[1][:n_rows]
kept = set(np.unique(labels, return_index=True)[1].tolist())
with open(source, "rb") as lines, open(target, "wb") as out:
    out.writelines(line for row, line in enumerate(lines) if row in kept)
print(daft.__version__, n_rows - len(kept))
