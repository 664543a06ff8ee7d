"""Composed hashers"""

from functools import partial

import numpy as np
from scipy import sparse
from sklearn.base import clone

from benchmarks import datasets
from benchmarks.harness import in_turns
from sklearn_lsh import (
    AmplifiedLSH,
    HellingerLSH,
    MinHashTransformer,
    MixtureLSH,
    ProductLSH,
    SetSimilarityLSH,
)
from sklearn_lsh.theory import PGF

BASES = {"anderberg": "jaccard", "rogerstanimoto": "hamming"}
METHOD = (
    "A composed hasher gives 128 codes. Its transform is timed against the transforms of base "
    "hashers with as many hashes as it consumes, each on its own columns, cut out beforehand. "
    "A record is a molecule's fingerprint beside a generated histogram of 32 bins."
)


def best_times(jobs):
    """Time each hasher on its rows."""
    return in_turns([partial(hasher.transform, X) for hasher, X in jobs], rounds=6)


def consumed(hasher, X):
    """Give the base hashers behind a fitted composed one, each with its rows."""
    if isinstance(hasher, AmplifiedLSH):
        return [(hasher.hasher_, X)]
    if isinstance(hasher, SetSimilarityLSH):
        base = SetSimilarityLSH(hasher.n_base_hashes_, similarity=BASES[hasher.similarity])
        return [(base.set_params(random_state=0).fit(X), X)]
    return [(part, X[:, hasher.columns_[name]]) for name, part in hasher.hashers_.items()]


def composition(report, molecules):
    shingles = datasets.reuters_shingles()[: report.size(None, quick=5000)]
    histograms = np.random.default_rng(0).dirichlet(np.ones(32), molecules.shape[0])
    records = sparse.hstack([molecules, histograms], format="csr")
    parts = [
        ("fingerprint", MinHashTransformer(), slice(0, 2048)),
        ("histogram", HellingerLSH(), slice(2048, None)),
    ]

    def amplified(function):
        return AmplifiedLSH(MinHashTransformer(), function=function)

    cases = [
        ("Geometric PGF of MinHash, molecules", amplified(PGF.geometric(2)), molecules),
        ("Geometric PGF of MinHash, Reuters", amplified(PGF.geometric(2)), shingles),
        ("Scaled polynomial of MinHash, molecules", amplified([0.1, 0.3, 0.4]), molecules),
        ("Root PGF of MinHash, molecules", amplified(PGF.root(0.5)), molecules[:2000]),
        ("Anderberg, molecules", SetSimilarityLSH(similarity="anderberg"), molecules),
        ("Rogers-Tanimoto, molecules", SetSimilarityLSH(similarity="rogerstanimoto"), molecules),
        ("MinHash times Hellinger, records", ProductLSH(parts), records),
        ("MinHash mixed with Hellinger, records", MixtureLSH(parts), records),
    ]
    for label, template, X in cases:
        hasher = clone(template).set_params(random_state=0).fit(X)
        whole, *bases = best_times([(hasher, X), *consumed(hasher, X)])
        report.ratio(
            f"Time over its base hashes: {label}",
            whole,
            sum(bases),
            at_most=1.5,
        )
    report.text(METHOD)


def width(report, molecules):
    rng, jobs = np.random.default_rng(0), {}
    for bits in (11, 30):
        spread = np.sort(rng.choice(2**bits, 2048, replace=False))
        arrays = molecules.data, spread[molecules.indices], molecules.indptr
        X = sparse.csr_matrix(arrays, shape=(molecules.shape[0], 2**bits))
        hasher = SetSimilarityLSH(similarity="rogerstanimoto", random_state=0).fit(X)
        jobs[bits] = hasher, X
    times = dict(zip(jobs, best_times(jobs.values()), strict=True))
    report.ratio(
        "Rogers-Tanimoto hashing, time at 2^30 columns over 2^11",
        times[30],
        times[11],
        at_most=1.25,
        method="For the widths, the molecules' 2,048 columns are spread at random over more.",
    )


def run(report):
    molecules = datasets.molecules()[: report.size(None, quick=10_000)]
    composition(report, molecules)
    width(report, molecules)
