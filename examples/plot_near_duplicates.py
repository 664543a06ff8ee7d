"""
Near-duplicates in Python's own source
======================================

Python ships a module for each text encoding, and many differ in only a few characters.
:class:`~sklearn_lsh.ShingleVectorizer` turns the files into sets, and
:class:`~sklearn_lsh.Deduplicator` finds the families among them.
"""

import encodings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lsh import Deduplicator, ShingleVectorizer
from sklearn_lsh.metrics import pairwise_distances

files = sorted(Path(encodings.__file__).parent.glob("*.py"))
names = np.array([file.stem for file in files])
sets = ShingleVectorizer(size=3, input="filename").transform(files)
found = Deduplicator(threshold=0.7, random_state=0).fit(sets)

sizes = np.bincount(found.labels_)
print(f"{found.keep_.sum()} of {len(files)} files are kept. The largest clusters:")
for label in np.argsort(-sizes, kind="stable")[:5]:
    print(f"{sizes[label]:3}  {', '.join(names[found.labels_ == label][:6])}")

# %%
# With the files in order of cluster, the families are dark blocks. At a low threshold, chains of
# pairs join files that have little in common. Greedy linkage follows no chain, and keeps more.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
order = np.argsort(found.labels_, kind="stable")
image = left.imshow(1 - pairwise_distances(sets[order]), cmap="Blues", vmin=0, vmax=1)
left.set(title="All pairs", xlabel="File", ylabel="File")
figure.colorbar(image, label="Jaccard similarity")

thresholds = np.linspace(0.3, 1, 15)
for linkage in ("connected", "greedy"):
    kept = [
        Deduplicator(threshold, linkage=linkage, random_state=0).fit(sets).keep_.sum()
        for threshold in thresholds
    ]
    right.plot(thresholds, kept, marker="o", label=linkage)
right.set(title="Files kept", xlabel="Threshold", ylim=(0, None))
right.legend(title="Linkage")
plt.show()
