"""AmplifiedLSH, ProductLSH and MixtureLSH against the closed forms of their laws."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV

from sklearn_lsh import (
    AmplifiedLSH,
    CosineLSH,
    HammingLSH,
    HellingerLSH,
    KreinMILTransformer,
    LSHNeighbors,
    MinHashTransformer,
    MixtureLSH,
    ProductLSH,
    SetSimilarityLSH,
    SparseHashTransformer,
    load,
    save,
)
from sklearn_lsh.theory import PGF, bucket_collision_probability
from tests.set_similarities import SETS, assert_law, jaccard, similarity

ALL = slice(None)
J = jaccard(SETS)
HISTOGRAMS = np.random.default_rng(0).dirichlet([3, 3, 3, 3], len(SETS))
RECORDS = np.hstack([SETS, HISTOGRAMS])
H = bucket_collision_probability(cdist(HISTOGRAMS**0.5, HISTOGRAMS**0.5), 0.7)
LIGHT = [
    PGF.power(0),
    PGF.power(3),
    PGF.geometric(3),
    PGF.exponential(5),
    *map(PGF.series, ["sinh", "cosh", "tan", "sec", "xcsc", "erfi"]),
    PGF.mix([PGF.power(1), PGF.geometric(4)], [0.3, 0.7]),
    PGF.geometric(2) * PGF.exponential(2),
    PGF.geometric(2).compose(PGF.exponential(2)),
]
HEAVY = [
    PGF.root(0.5),
    PGF.root_rational(0.5, 0.75, 0.25),
    PGF.polylogarithm(1.7),
    *map(PGF.series, ["arcsin", "lambertw"]),
]


def record_parts():
    return [
        ("tags", MinHashTransformer(), slice(0, 24)),
        ("histogram", HellingerLSH(bucket_width=0.7), slice(24, None)),
    ]


def amplified(function, hasher=None, **params):
    base = MinHashTransformer() if hasher is None else hasher
    return AmplifiedLSH(base, function=function, **{"n_hashes": 8192, "random_state": 0} | params)


class SampledColumns(BaseEstimator):
    """A user's own hasher, whose codes are negative too."""

    def __init__(self, n_hashes=4, random_state=None):
        self.n_hashes, self.random_state = n_hashes, random_state

    def fit(self, X, y=None):
        self.columns_ = np.random.default_rng(self.random_state).choice(X.shape[1], self.n_hashes)
        return self

    def transform(self, X):
        return -(sparse.csr_matrix(X).toarray()[:, self.columns_] != 0).astype(np.int8)

    def collision_probability(self, X, Y):
        return 1 - cdist(*(sparse.csr_matrix(Z).toarray() != 0 for Z in (X, Y)), "hamming")


@pytest.mark.parametrize("f", LIGHT, ids=repr)
def test_a_light_tail_is_hashed_exactly(f):
    assert_law(amplified(f), SETS, f(J))


@pytest.mark.parametrize("f", HEAVY, ids=repr)
def test_a_heavy_tail_is_cut_within_tol(f):
    hasher = amplified(f, tol=0.1)
    assert_law(hasher, SETS, f(J), tol=0.1)
    assert hasher.function_ == f.truncate(0.1)
    assert hasher.n_base_hashes_ == hasher.degrees_.sum() == hasher.hasher_.n_hashes


@pytest.mark.parametrize("coefficients", [[0.1, 0.2, 0, 0.3], [0], [0.5]])
def test_what_the_coefficients_lack_goes_to_equal_rows(coefficients):
    rows = np.vstack([SETS, 2 * SETS])
    s = jaccard(rows)
    assert_law(
        amplified(coefficients), rows, np.where(s == 1, 1, np.polyval(coefficients[::-1], s))
    )


def test_the_base_may_have_short_codes_and_any_encoding():
    base = MinHashTransformer(7, n_bits=1, encode="packed")
    assert_law(amplified(PGF.power(3), base), SETS, ((1 + J) / 2) ** 3)
    assert base.get_params() == MinHashTransformer(7, n_bits=1, encode="packed").get_params()
    assert not hasattr(base, "n_features_in_")


@pytest.mark.parametrize(
    ("base", "algorithm"),
    [
        (MinHashTransformer(algorithm="one_permutation"), "independent"),
        (SparseHashTransformer(gamma=0.05), "direct"),
    ],
    ids=type,
)
def test_a_base_is_taken_in_its_independent_form(base, algorithm):
    hasher = amplified(PGF.power(4), base)
    assert_law(hasher, SETS, clone(base).fit(SETS).collision_probability(SETS) ** 4)
    assert hasher.hasher_.algorithm == algorithm != base.algorithm


def test_an_asymmetric_base_hashes_queries_in_its_own_way():
    hasher = amplified(PGF.power(2), ProductLSH([("mil", KreinMILTransformer(), ALL)]))
    base = hasher.fit(HISTOGRAMS).hasher_.hashers_["mil"]
    assert_law(hasher, HISTOGRAMS, base.collision_probability(HISTOGRAMS) ** 2)


def test_single_bits_of_signed_rows_are_a_base():
    rows = np.random.default_rng(0).normal(size=(6, 3))
    angles = np.arccos(np.clip(1 - cdist(rows, rows, "cosine"), -1, 1)) * (1 - np.eye(6))
    hasher = amplified(PGF.power(2), CosineLSH()).fit(rows)
    assert_allclose(hasher.collision_probability(rows), (1 - angles / np.pi) ** 2, atol=1e-7)
    assert_law(hasher, rows, hasher.collision_probability(rows))


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_products_and_mixtures(container):
    options, rows = {"n_hashes": 8192, "random_state": 0}, container(RECORDS)
    assert_law(ProductLSH(record_parts(), **options), rows, J * H)
    assert_law(MixtureLSH(record_parts(), **options), rows, (J + H) / 2)
    assert_law(MixtureLSH(record_parts(), weights=[0.2, 0.8], **options), rows, 0.2 * J + 0.8 * H)
    assert_law(MixtureLSH(record_parts(), weights=[1, 0], **options), rows, J)


def test_nesting_gives_a_multivariate_pgf():
    inner = [
        ("both", amplified(PGF.geometric(2), ProductLSH(record_parts())), ALL),
        ("tags", amplified([0.5, 0, 0.5]), slice(0, 24)),
    ]
    hasher = MixtureLSH(inner, weights=[0.6, 0.4], n_hashes=8192, random_state=0)
    assert_law(hasher, RECORDS, 0.6 * J * H / (2 - J * H) + 0.2 + 0.2 * J**2)


def test_parts_with_one_seed_are_still_independent():
    parts = [(name, MinHashTransformer(random_state=0), ALL) for name in "ab"]
    assert_law(ProductLSH(parts, n_hashes=8192, random_state=0), SETS, J**2)


def test_codes_are_independent_of_one_another():
    codes = amplified(PGF.geometric(3), n_hashes=2**15).fit_transform(SETS[[4, 6]])
    keys = (codes[0] == codes[1]).reshape(-1, 4).all(axis=1)
    chance = PGF.geometric(3)(J[4, 6]) ** 4
    assert stats.binomtest(int(keys.sum()), len(keys), chance).pvalue > 1e-6


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_a_users_own_hasher_is_a_base(container):
    rows, s = container(SETS), similarity(SETS, (1, 1, 0, 1))
    assert_law(amplified(PGF.geometric(2), SampledColumns()), rows, s / (2 - s))
    parts = [("own", SampledColumns(), ALL), ("ours", MinHashTransformer(), ALL)]
    assert_law(ProductLSH(parts, n_hashes=4096, random_state=0), rows, s * J)


@pytest.mark.parametrize(
    ("columns", "positions"),
    [
        ([5, 1, -1], [5, 1, 7]),
        ([0, 2, 7], [0, 2, 7]),
        (3, [3]),
        (range(2, 5), [2, 3, 4]),
        (slice(-3, None), [5, 6, 7]),
        (slice(1, None, 3), [1, 4, 7]),
        (slice(6, None, -2), [6, 4, 2, 0]),
        (np.arange(8) % 3 == 0, [0, 3, 6]),
        (["g", "b"], [6, 1]),
        (pd.Index(["c", "d"]), [2, 3]),
        ("h", [7]),
        (slice("b", "d"), [1, 2, 3]),
    ],
    ids=str,
)
@pytest.mark.parametrize("part", [HammingLSH(), MinHashTransformer()], ids=repr)
def test_columns_are_chosen_as_in_column_transformer(columns, positions, part):
    values = np.random.default_rng(0).integers(3, size=(30, 8))
    expected = ProductLSH([("a", part, ALL)], random_state=0).fit_transform(values[:, positions])
    frame = pd.DataFrame(values, columns=list("abcdefgh"))
    for given in (frame, frame.astype(pd.SparseDtype(float, 0))):
        hasher = ProductLSH([("a", part, columns)], random_state=0)
        assert_array_equal(hasher.fit_transform(given), expected)


def test_names_reach_nested_parts():
    frame = pd.DataFrame(SETS).add_prefix("c")
    inner = amplified(PGF.power(2), ProductLSH([("few", MinHashTransformer(), ["c11", "c13"])]))
    hasher = MixtureLSH([("many", inner, slice("c10", "c20"))], random_state=0)
    assert_law(hasher, frame, jaccard(SETS[:, [11, 13]]) ** 2)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_negative_values_matter_only_in_a_part_that_refuses_them(container):
    hasher = ProductLSH(record_parts()).fit(container(np.hstack([-SETS, HISTOGRAMS])))
    with pytest.raises(ValueError, match=r"Negative values.*'histogram'"):
        hasher.transform(container(-RECORDS))


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ([], "list of"),
        ([("a", MinHashTransformer())], "list of"),
        ([("a", MinHashTransformer, ALL)], "instance"),
        ([("a", HammingLSH(), ALL)] * 2, "rename 'a'"),
        ([("n_bits", HammingLSH(), ALL)], "rename"),
        ([("a__b", HammingLSH(), ALL)], "rename"),
        ([("a", HammingLSH(), [24])], "among the 24"),
        ([("a", HammingLSH(), [1, -23])], "twice"),
        ([("a", HammingLSH(), [])], "none of"),
        ([("a", HammingLSH(), slice(30, 40))], "none of"),
        ([("a", HammingLSH(), [0.5])], "must be positions"),
        ([("a", HammingLSH(), [True])], "mask of length 1"),
        ([("a", HammingLSH(), ["age"])], "data frame"),
        ([("a", HammingLSH(), len)], "callable"),
    ],
)
def test_bad_parts(parts, cause):
    with pytest.raises(ValueError, match=cause):
        ProductLSH(parts).fit(SETS)


@pytest.mark.parametrize("weights", [[1], [1, 1], [1.5, -0.5], [np.nan, 1], "equal"])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="weights must"):
        MixtureLSH(record_parts(), weights=weights).fit(RECORDS)


@pytest.mark.parametrize(
    ("function", "cause"),
    [([0.7, 0.7], "at most 1"), ([-0.1, 1], "at least 0"), (abs, "check_pgf")],
)
def test_bad_functions(function, cause):
    with pytest.raises(ValueError, match=cause):
        amplified(function).fit(SETS)


@pytest.mark.parametrize(("n_hashes", "limit"), [(8, "in one code"), (2**16, "on average")])
def test_a_cost_past_the_limit_is_refused_with_the_tol_that_fits(n_hashes, limit):
    hasher = amplified(PGF.root(0.5), tol=1e-4, n_hashes=n_hashes)
    with pytest.raises(ValueError, match=limit) as caught:
        hasher.fit(SETS)
    assert not hasattr(hasher, "degrees_")
    fits = float(re.search(r"tol=(\S+) would fit", str(caught.value))[1])
    assert hasher.set_params(tol=fits).fit(SETS).function_.mean * n_hashes <= 2**23


@pytest.mark.parametrize(
    "hasher", [amplified([0, 1]), ProductLSH(record_parts()), SetSimilarityLSH()], ids=type
)
def test_changing_n_hashes_needs_a_new_fit(hasher):
    with pytest.raises(ValueError, match="fit the hasher again"):
        clone(hasher).fit(RECORDS).set_params(n_hashes=5).transform(RECORDS)


def test_parameters_of_nested_hashers_are_reached():
    original = amplified(PGF.power(2), MixtureLSH(record_parts()))
    assert original.get_params()["hasher__histogram__bucket_width"] == 0.7
    changed = clone(original).set_params(
        hasher__tags=SetSimilarityLSH(), hasher__tags__alpha=0.9, hasher__histogram__bucket_width=2
    )
    assert changed.function == original.function
    fitted = changed.fit(RECORDS).hasher_.hashers_
    assert (fitted["tags"].alpha, fitted["histogram"].bucket_width) == (0.9, 2)
    assert repr(original.hasher) == repr(MixtureLSH(record_parts()))
    with pytest.raises(ValueError, match="Invalid parameter"):
        changed.set_params(hasher__colour__n_bits=1)


def near_copies():
    rng = np.random.default_rng(0)
    return np.tile(rng.random((50, 200)) < 0.2, (6, 1)) & (rng.random((300, 200)) < 0.9)


def test_grid_search_tunes_a_nested_hasher():
    hasher = ProductLSH([("sets", amplified(PGF.power(1)), ALL)])
    grid = {"hasher__sets__function": [PGF.power(0), PGF.power(4), PGF.power(40)]}
    index = LSHNeighbors(2, hasher=hasher, K=1, L=24, random_state=0)
    search = GridSearchCV(index, grid, cv=2, error_score="raise").fit(near_copies())
    assert search.best_params_ == {"hasher__sets__function": PGF.power(4)}


@pytest.mark.parametrize(
    ("hasher", "law"),
    [
        (amplified(PGF.geometric(2).scale(0.9)), lambda s: 0.9 * s / (2 - s)),
        (ProductLSH([(name, MinHashTransformer(), ALL) for name in "ab"]), lambda s: s * s),
        (MixtureLSH([("a", amplified([0, 0, 0, 1]), ALL), ("b", SetSimilarityLSH(), ALL)]), None),
    ],
    ids=type,
)
def test_the_planner_knows_the_law_of_a_combinator(hasher, law):
    chance = law(0.7) if law else (0.7**3 + 0.7) / 2
    index = LSHNeighbors(radius=0.3, hasher=hasher, K=2, L=5).fit(near_copies())
    assert index.expected_recall_ == pytest.approx(1 - (1 - chance**2) ** 5)


@pytest.mark.parametrize(
    "hasher",
    [
        amplified(PGF.series("tan")),
        amplified(PGF.power(4), SampledColumns()),
        ProductLSH(
            [("a", MinHashTransformer(), slice(100)), ("b", HellingerLSH(), slice(99, 200))]
        ),
        MixtureLSH([("a", MinHashTransformer(), slice(100)), ("b", HammingLSH(), slice(99, 200))]),
    ],
    ids=type,
)
@pytest.mark.parametrize("radius", [None, 0.25])
def test_a_search_through_a_combinator_reaches_its_recall(hasher, radius):
    rows = near_copies()
    index = LSHNeighbors(3, radius=radius, hasher=hasher, recall=0.9, random_state=0).fit(rows)
    true = 1 - jaccard(rows)
    if radius:
        assert index.radius_neighbors_graph(rows).nnz - 300 >= 0.9 * ((true <= radius).sum() - 300)
    else:
        assert (index.kneighbors()[0] <= np.sort(true)[:, 3:4] + 1e-12).mean() >= 0.9


def test_a_combinator_of_unsuitable_hashers_is_refused():
    for hasher in (amplified([0, 1]), ProductLSH(record_parts())):
        with pytest.raises(ValueError, match="does not suit"):
            LSHNeighbors(metric="euclidean", hasher=hasher).fit(RECORDS)


@pytest.mark.parametrize("choice", [-1, 1])
def test_a_stored_mixture_must_have_a_part_for_every_code(choice, tmp_path):
    hasher = MixtureLSH([("a", MinHashTransformer(), ALL)]).fit(SETS)
    hasher.choices_[5] = choice
    save(hasher, tmp_path / "mixture.lsh")
    with pytest.raises(ValueError, match="a choice is no part"):
        load(tmp_path / "mixture.lsh")
