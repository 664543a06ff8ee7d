"""Butina's clusters are RDKit's."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rdkit import Chem, DataStructs
from rdkit.Chem import rdFingerprintGenerator
from rdkit.ML.Cluster import Butina

from sklearn_lsh import Deduplicator, load, save

GROUPS = ["C", "CC", "O", "N", "F", "Cl", "C(=O)O", "C#N", "OC", "S(=O)(=O)N", "C1CC1", "N(C)C"]
CORES = ["c2c({})cc({})cc2{}", "O=C(N{})c2ccc({})nc2{}", "C2C({})CN({})C2{}", "c2c({})sc({})c2{}"]


@pytest.fixture(scope="module")
def molecules():
    """Give 3,000 analogues, some of them equal, as bits and as RDKit's distances."""
    every = [core.format(*own) for core in CORES for own in itertools.product(GROUPS, repeat=3)]
    morgan = rdFingerprintGenerator.GetMorganGenerator(radius=2, fpSize=1024)
    chosen = np.random.default_rng(0).choice(every, 3000)
    prints = [morgan.GetFingerprint(Chem.MolFromSmiles(smiles)) for smiles in chosen]
    similar = np.array([DataStructs.BulkTanimotoSimilarity(own, prints) for own in prints])
    return np.array([own.ToList() for own in prints], dtype=bool), 1 - similar


@pytest.mark.parametrize("least_part", [1, 3000])
@pytest.mark.parametrize("cutoff", [0.35, 0.65])
def test_the_clusters_and_their_centres_are_rdkits(molecules, cutoff, least_part, monkeypatch):
    monkeypatch.setattr("sklearn_lsh.dedup._butina._LEAST_PART", least_part)
    X, distances = molecules
    lower = distances[np.tril_indices(len(X), -1)]
    expected = Butina.ClusterData(lower, len(X), cutoff + 1e-12, isDistData=True, reordering=False)
    found = Deduplicator(1 - cutoff, linkage="butina", recall=1.0).fit(X)
    assert 20 < len(expected) < 2500
    assert_array_equal(np.flatnonzero(found.keep_), sorted(own[0] for own in expected))
    for label, members in enumerate(sorted(expected, key=min)):
        assert_array_equal(np.flatnonzero(found.labels_ == label), sorted(members))


def test_batches_files_and_pairs_agree_with_one_fit(molecules, tmp_path):
    X, distances = molecules[0][:600], molecules[1][:600, :600]
    whole = Deduplicator(0.5, linkage="butina", recall=1.0).fit(X)
    save(Deduplicator(0.5, linkage="butina", recall=1.0).fit(X[:400]), tmp_path / "saved")
    save(load(tmp_path / "saved").partial_fit(X[400:]), tmp_path / "saved")
    grown = load(tmp_path / "saved")
    assert_array_equal([grown.labels_, grown.keep_], [whole.labels_, whole.keep_])
    assert_array_equal(grown.pairs()[:2], np.nonzero(np.triu(distances <= 0.5, 1)))
    grown.set_params(linkage="greedy").partial_fit(X[:1])
    assert_array_equal(grown.keep_[:600], whole.set_params(linkage="greedy").fit(X).keep_)


def test_empty_rows_are_their_own_centres():
    assert Deduplicator(linkage="butina").fit(np.zeros((3, 4))).keep_.all()
