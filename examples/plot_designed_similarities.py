"""
Hashes for similarities of your own design
==========================================

:class:`~sklearn_lsh.AmplifiedLSH` bends Jaccard similarity by a probability generating function,
and :class:`~sklearn_lsh.SetSimilarityLSH` reweighs what two sets share and lack. The lines are
the designed similarities, and the dots are the shares of codes that agree.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_lsh import AmplifiedLSH, MinHashTransformer, SetSimilarityLSH
from sklearn_lsh.theory import PGF

# %%
# Each row is a window of 40 among 120 columns, moved further and further from the first.

shifts = np.array([0, 1, 2, 4, 6, 9, 12, 16, 20, 26, 33, 40])
offsets = np.arange(120) - shifts[:, None]
X = (offsets >= 0) & (offsets < 40)
jaccard = (40 - shifts) / (40 + shifts)


def agreement_with_first(hasher):
    codes = hasher.set_params(n_hashes=4096, random_state=0).fit_transform(X)
    return (codes == codes[0]).mean(axis=1)


# %%
# A code costs as many base hashes as its function's mean. The root's is infinite until it is cut.

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), sharey=True, layout="constrained")
grid = np.linspace(0, 1, 200)
for function in (PGF.power(4), PGF.geometric(2), PGF.root(0.5), PGF.exponential(4)):
    hasher = AmplifiedLSH(MinHashTransformer(), function=function)
    measured = agreement_with_first(hasher)
    label = f"{function}: {hasher.function_.mean:.1f} hashes a code"
    (line,) = left.plot(grid, function(grid), label=label)
    left.plot(jaccard, measured, "o", color=line.get_color())
left.set(title="AmplifiedLSH", xlabel="Jaccard similarity", ylabel="Share of codes that agree")
left.legend()

for similarity in ("hamming", "rogerstanimoto", (1, 0.25, 0, 1), "anderberg"):
    hasher = SetSimilarityLSH(similarity=similarity)
    measured = agreement_with_first(hasher)
    (line,) = right.plot(jaccard, hasher.collision_probability(X)[0], label=str(similarity))
    right.plot(jaccard, measured, "o", color=line.get_color())
right.set(title="SetSimilarityLSH", xlabel="Jaccard similarity")
right.legend()
plt.show()
