"""SetSimilarityLSH against the definition of the rational and root similarities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.metrics import pairwise_distances

from sklearn_lsh import SetSimilarityLSH
from tests.set_similarities import SETS, assert_law, similarity

AGREEMENTS = [(1, 0), (0, 1), (1, 1), (2, 0.5), (0.3, 3)]


@pytest.mark.parametrize(("x", "y"), AGREEMENTS)
@pytest.mark.parametrize("z_share", [0, 0.4, 1])
@pytest.mark.parametrize("margin", [1, 2.5], ids=["boundary", "inside"])
@pytest.mark.parametrize("alpha", [1, 0.8, 0.5])
def test_collisions_follow_the_closed_form(x, y, z_share, margin, alpha):
    z_prime = margin * max(x, y) * (alpha + 1) / 2
    weights, tol = (x, y, z_share * z_prime, z_prime), 0.04
    hasher = SetSimilarityLSH(4096, similarity=weights, alpha=alpha, tol=tol, random_state=0)
    assert_law(hasher, SETS, similarity(SETS, weights, alpha), tol if alpha < 1 else 0)


@pytest.mark.parametrize(("x", "y"), [*AGREEMENTS, (1, 1e-9), (1e-9, 1), (1, 0.999)])
def test_the_race_has_no_small_bias(x, y):
    weights = x, y, 0, max(x, y)
    hasher = SetSimilarityLSH(2**17, similarity=weights, random_state=1)
    assert_law(hasher, SETS, similarity(SETS, weights))


@pytest.mark.parametrize("weights", [(1, 1, 0, 2), (1, 0.5, 0, 1), (0.5, 1, 0, 1), (0, 1, 0, 1)])
def test_a_single_column(weights):
    rows = [[0], [1], [1]]
    hasher = SetSimilarityLSH(similarity=weights, random_state=0)
    assert_law(hasher, rows, similarity(rows, weights))


def test_without_agreements_only_equal_sets_stand_out():
    hasher = SetSimilarityLSH(4096, similarity=(0, 0, 1, 4), alpha=0.5, random_state=0)
    rows = np.vstack([SETS, 3 * SETS])
    assert_law(hasher, rows, similarity(rows, (0, 0, 1, 4), 0.5))


@pytest.mark.parametrize("n_features", [2**20, 2**40, 2**62])
def test_shared_absences_count_among_very_many_columns(n_features):
    narrow = sparse.csr_matrix(SETS)
    columns = narrow.indices.astype(np.int64) * (n_features // 24)
    wide = sparse.csr_matrix((narrow.data, columns, narrow.indptr), shape=(len(SETS), n_features))
    weights = 1, 10 / n_features, 0, 2
    hasher = SetSimilarityLSH(8192, similarity=weights, random_state=0)
    assert_law(hasher, wide, similarity(SETS, weights, n_features=n_features))


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("jaccard", (1, 0, 0, 1)),
        ("hamming", (1, 1, 0, 1)),
        ("anderberg", (1, 0, 0, 2)),
        ("sokalsneath", (1, 0, 0, 2)),
        ("rogerstanimoto", (1, 1, 0, 2)),
    ],
)
def test_names_and_multiples_give_the_codes_of_their_weights(name, weights):
    forms = [name, weights, [3 * weight for weight in weights]]
    codes = [SetSimilarityLSH(similarity=s, random_state=0).fit_transform(SETS) for s in forms]
    assert_array_equal(codes[1:], codes[:1] * 2)


@pytest.mark.parametrize("weights", [(1, 1, 0, 2), (1, 0.5, 0.5, 2)])
def test_one_hot_codes_embed_the_distance_in_l1(weights):
    n_hashes, n_bits = 2048, 10
    hasher = SetSimilarityLSH(n_hashes, similarity=weights, n_bits=n_bits, random_state=0)
    codes = hasher.set_params(encode="onehot").fit_transform(SETS)
    unequal = pairwise_distances(codes, metric="manhattan") / 2
    expected = (1 - similarity(SETS, weights)) * (1 - 2.0**-n_bits)
    least, most = stats.binom.interval(1 - 1e-6, n_hashes, expected)
    assert ((least <= unequal) & (unequal <= most)).all()


def test_a_cut_is_felt_only_by_very_similar_sets():
    hasher = SetSimilarityLSH(alpha=0.5).fit(SETS)
    assert_allclose(hasher.collision_probability(SETS), similarity(SETS, (1, 0, 0, 1), 0.5))


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"similarity": "dice"}, r"""z' >= max\(x, y, z\) > 0.*LSHNeighbors\(metric="dice"\)"""),
        ({"similarity": (1, 0, 0, 0.5)}, 'metric="dice"'),
        ({"similarity": (1, 2, 0, 1.999)}, 'metric="rational"'),
        ({"similarity": (1, 0, 0, 0.749), "alpha": 0.5}, r"\(alpha \+ 1\) / 2"),
        ({"similarity": (1, 0, 2, 1)}, "z' >= z"),
        ({"alpha": 0.25}, r"tol=0\.052 would fit"),
    ],
)
def test_what_cannot_be_hashed_is_refused_with_the_condition(params, cause):
    with pytest.raises(ValueError, match=cause):
        SetSimilarityLSH(**params).fit(SETS)
