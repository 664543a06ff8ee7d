"""The contract that all hashers share, tried on each public one."""

import os
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.exceptions import NotFittedError

from sklearn_lsh.metrics import pairwise_distances
from tests.catalogue import label, public_hashers, variant

HASHERS = public_hashers()
#: Queries are hashed in another way than rows.
ASYMMETRIC = {"KreinMILTransformer"}
CENTERED = "centered_simhash"
ONE_BIT = {"SparseHashTransformer", "CosineLSH", "KreinMILTransformer", CENTERED}
WITHOUT_DISTANCE = {"KreinMILTransformer", "ProductLSH", "MixtureLSH", CENTERED}
#: Their columns are classes, of which there are few.
NARROW = {"KreinMILTransformer"}
#: The metric that ``estimate_distance`` estimates, where it is not 1 - collision probability.
ESTIMATES = {
    "SparseHashTransformer": "jaccard",
    "HellingerLSH": "hellinger",
    "EuclideanLSH": "euclidean",
    "CosineLSH": "cosine",
}


def name_of(hasher):
    return CENTERED if getattr(hasher, "algorithm", None) == CENTERED else type(hasher).__name__


def over(hashers):
    return pytest.mark.parametrize("hasher", hashers, ids=label)


def all_but(names):
    return [hasher for hasher in HASHERS if name_of(hasher) not in names]


def graded_rows():
    """Give small counts: a row, its copy, ever more changed forms of it, and an empty row."""
    rng = np.random.default_rng(0)

    def draw():
        return rng.integers(1, 5, 40) * (rng.random(40) < 0.5)

    first = draw()
    changed = [np.where(np.arange(40) < n, draw(), first) for n in (0, 4, 10, 20, 40)]
    return np.array([first, *changed, 0 * first], dtype=np.float64)


X = graded_rows()
X.flags.writeable = False


def n_bits_of(hasher):
    return 1 if name_of(hasher) in ONE_BIT else hasher.n_bits


def fitted(hasher, **changes):
    if name_of(hasher) in ONE_BIT:
        changes.pop("n_bits", None)
    return variant(hasher, **changes).fit(X)


def count_agreements(left, right):
    return (left[:, None, :] == right[None, :, :]).sum(axis=2)


def untidy(matrix):
    """Give the same CSR with unsorted columns, entries split in two, and stored zeros."""
    rng, (n_rows, width) = np.random.default_rng(1), matrix.shape
    columns = np.array([rng.permutation(2 * width) % width for _ in range(n_rows)])
    halves = np.take_along_axis(matrix, columns, axis=1) / 2
    starts = np.arange(n_rows + 1) * 2 * width
    return sparse.csr_matrix((halves.ravel(), columns.ravel(), starts), shape=matrix.shape)


@over(HASHERS)
@pytest.mark.parametrize("n_hashes", [1, 33, 128])
def test_codes_are_integers_below_2_to_the_53(hasher, n_hashes):
    assert hasher.n_hashes == 128
    codes = fitted(hasher, n_hashes=n_hashes).transform(X)
    assert codes.shape == (len(X), n_hashes)
    assert codes.dtype == np.int64
    assert codes.min() >= 0
    assert codes.max() < (2 if name_of(hasher) in ONE_BIT else 2**53)
    assert_array_equal(codes[0], codes[1])


@over(HASHERS)
@pytest.mark.parametrize("method", ["transform", "transform_queries"])
def test_codes_do_not_depend_on_the_batch_or_the_threads(hasher, method):
    hasher = fitted(hasher, n_hashes=512)
    encode = getattr(hasher, method)
    alone = np.vstack([encode(row[None]) for row in X])
    order = np.random.default_rng(0).integers(len(X), size=3000)  # Enough for several blocks.
    assert_array_equal(encode(X[order]), alone[order])
    hasher.set_params(n_jobs=2)
    assert_array_equal(encode(sparse.csr_matrix(X[order])), alone[order])


@over(HASHERS)
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_codes_do_not_depend_on_the_storage(hasher):
    expected = fitted(hasher).transform(X)
    formats = [sparse.csr_matrix(X).asformat(f) for f in ("csr", "csc", "coo", "lil", "dok")]
    formats += [sparse.bsr_array(X), sparse.dia_array(X), sparse.csr_array(X), untidy(X)]
    frames = [pd.DataFrame(X), pd.DataFrame(X).astype(pd.SparseDtype(float, 0))]
    arrays = [X.tolist(), np.asfortranarray(X), *(X.astype(t) for t in ("f4", "i8", "u1"))]
    for given in [*formats, *frames, *arrays]:
        assert_array_equal(fitted(hasher).transform(given), expected, repr(type(given)))
        if name_of(hasher) != CENTERED:  # Which centres only if it is fitted to dense rows.
            assert_array_equal(variant(hasher).fit_transform(given), expected, repr(type(given)))


@over(HASHERS)
def test_the_input_is_left_unchanged(hasher):
    given = untidy(X)
    variant(hasher).fit(given).transform(given)
    for part in ("data", "indices", "indptr"):
        assert_array_equal(getattr(given, part), getattr(untidy(X), part))


@over(HASHERS)
def test_the_seed_decides_the_codes(hasher):
    def codes(random_state):
        return fitted(hasher, random_state=random_state).transform(X)

    assert_array_equal(codes(7), codes(7))
    assert not np.array_equal(codes(7), codes(8))
    assert not np.array_equal(codes(None), codes(None))
    for make in (np.random.default_rng, np.random.RandomState):
        assert_array_equal(codes(make(7)), codes(make(7)))
    unseeded = fitted(hasher, random_state=None)
    assert_array_equal(unseeded.transform(X), unseeded.transform(X))
    assert_array_equal(pickle.loads(pickle.dumps(unseeded)).transform(X), unseeded.transform(X))


def test_another_process_gives_the_same_codes():
    expected = [fitted(hasher).transform(X) for hasher in HASHERS]
    script = (
        "import pickle, sys; hashers, X = pickle.load(sys.stdin.buffer); "
        "pickle.dump([hasher.fit_transform(X) for hasher in hashers], sys.stdout.buffer)"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", script],
        input=pickle.dumps((public_hashers(), X)),
        env=os.environ | {"PYTHONHASHSEED": "4711", "PYTHONPATH": os.pathsep.join(sys.path)},
    )
    np.testing.assert_equal(pickle.loads(output), expected)


@over(all_but(ASYMMETRIC))
def test_queries_are_hashed_like_rows(hasher):
    hasher = fitted(hasher)
    assert_array_equal(hasher.transform_queries(X), hasher.transform(X))
    assert_allclose(hasher.collision_probability(X), hasher.collision_probability(X).T, atol=1e-12)
    assert_allclose(np.diag(hasher.collision_probability(X)), 1, atol=1e-7)


@over(HASHERS)
@pytest.mark.parametrize("n_bits", [None, 1, 3])
def test_codes_collide_as_often_as_promised(hasher, n_bits):
    n_hashes = 8192
    hasher = fitted(hasher, n_hashes=n_hashes, n_bits=n_bits)
    chance = hasher.collision_probability(X)
    assert ((chance >= 0) & (chance <= 1)).all()
    assert_allclose(hasher.collision_probability(X[:2], X[1:]), chance[:2, 1:], atol=1e-7)
    seen = count_agreements(hasher.transform_queries(X), hasher.transform(X))
    # A fair hash leaves this interval once in a million pairs.
    least, most = stats.binom.interval(1 - 1e-6, n_hashes, chance)
    assert ((least <= seen) & (seen <= most)).all(), (seen / n_hashes - chance).round(3)


@over(all_but(ONE_BIT))
@pytest.mark.parametrize("n_bits", [1, 3])
def test_short_codes_agree_by_chance_too(hasher, n_bits):
    whole, short = fitted(hasher), fitted(hasher, n_bits=n_bits)
    assert_array_equal(np.unique(short.transform(X)), np.arange(2**n_bits))
    chance = whole.collision_probability(X)
    assert_allclose(short.collision_probability(X), chance + (1 - chance) / 2**n_bits)


@over([hasher for hasher in HASHERS if name_of(hasher) in ONE_BIT])
def test_a_single_bit_is_never_remixed(hasher):
    assert_array_equal(variant(hasher, n_bits=1).fit_transform(X), fitted(hasher).transform(X))


@over(HASHERS)
@pytest.mark.parametrize("n_bits", [1, 3, 8])
def test_the_encodings_hold_the_same_codes(hasher, n_bits):
    ordinal, packed, onehot = (
        fitted(hasher, n_hashes=37, n_bits=n_bits, encode=encode)
        for encode in ("ordinal", "packed", "onehot")
    )
    codes, width = ordinal.transform(X), n_bits_of(ordinal)
    bits = [[int(bit) for code in row for bit in f"{code:0{width}b}"] for row in codes]
    assert_array_equal(packed.transform(X), np.packbits(bits, axis=1), strict=True)
    products = onehot.transform_queries(X) @ onehot.transform(X).T
    assert_array_equal(products.toarray(), count_agreements(ordinal.transform_queries(X), codes))
    for each in (ordinal, packed, onehot):
        assert len(set(each.get_feature_names_out())) == each.transform(X).shape[1]


@over(all_but(ONE_BIT))
@pytest.mark.parametrize("encode", ["packed", "onehot"])
def test_compact_encodings_need_n_bits(hasher, encode):
    with pytest.raises(ValueError, match="n_bits"):
        fitted(hasher, encode=encode)


@over(HASHERS)
def test_distances_are_offered_only_where_they_have_a_meaning(hasher):
    assert hasattr(hasher, "estimate_distance") == (name_of(hasher) not in WITHOUT_DISTANCE)


@over(all_but(WITHOUT_DISTANCE))
@pytest.mark.parametrize("n_bits", [None, 1, 3])
def test_estimated_distances_approach_the_true_ones(hasher, n_bits):
    rows, n_hashes = X[:-1], 2**15
    if name_of(hasher) in ESTIMATES:
        true = pairwise_distances(rows, metric=ESTIMATES[name_of(hasher)])
    else:
        true = 1 - fitted(hasher).collision_probability(rows)
    hasher = fitted(hasher, n_hashes=n_hashes, n_bits=n_bits)
    codes = hasher.transform(rows)
    # Five standard errors of a share, which the correction for one bit doubles and an inverted
    # law of collision may double again.
    tolerance = 5 * 0.5 / np.sqrt(n_hashes) * 2 * (2 if name_of(hasher) in ESTIMATES else 1)
    estimated = hasher.estimate_distance(codes)
    assert_allclose(estimated, true, atol=tolerance * max(1, true.max()))
    assert_allclose(np.diag(estimated), 0, atol=1e-12)
    assert_allclose(hasher.estimate_distance(codes[:2], codes[1:]), estimated[:2, 1:], atol=1e-12)


@over(all_but(WITHOUT_DISTANCE))
@pytest.mark.parametrize("n_bits", [1, 5])
def test_every_encoding_gives_the_same_estimate(hasher, n_bits):
    estimates = []
    for encode in ("ordinal", "packed", "onehot"):
        each = fitted(hasher, n_hashes=203, n_bits=n_bits, encode=encode)
        codes = each.transform(X)
        estimates.append(each.estimate_distance(codes))
        with pytest.raises(ValueError, match="transform"):
            each.estimate_distance(codes[:, :-1])
    assert not np.isnan(estimates).any()
    assert_allclose(estimates[1:], estimates[:1] * 2)


@over(all_but(NARROW))
def test_memory_does_not_grow_with_the_number_of_columns(hasher):
    narrow = sparse.csr_matrix(X)
    columns = narrow.indices.astype(np.int64) * (2**62 // 40)
    wide = sparse.csr_matrix((narrow.data, columns, narrow.indptr), shape=(len(X), 2**62))
    variant(hasher).fit(wide).collision_probability(wide)
    variant(hasher).fit_transform(wide)  # The compiler's memory is not the hasher's.
    tracemalloc.start()
    try:
        hasher = variant(hasher, random_state=1).fit(wide)
        codes, chance = hasher.transform(wide), hasher.collision_probability(wide)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6
    least, most = stats.binom.interval(1 - 1e-6, 128, chance)
    seen = count_agreements(codes, codes)
    assert ((least <= seen) & (seen <= most)).all()


@over(HASHERS)
def test_bad_rows_are_refused_with_their_cause(hasher):
    outside = sparse.csr_matrix(X)
    outside.indices[3] = 40
    causes = {
        "NaN": np.where(X == 4, np.nan, X),
        "infinity": sparse.csr_matrix(np.where(X == 4, np.inf, X)),
        "features": X[:, 1:],
        "ShingleVectorizer": ["some text", "more text"],
        "Python sets": [{1, 2}, {2, 3}],
        "out of range": outside,
    }
    hasher = fitted(hasher)
    for method in (hasher.transform, hasher.transform_queries, hasher.collision_probability):
        for cause, rows in causes.items():
            with pytest.raises(ValueError, match=cause):
                method(rows)


@over(HASHERS)
def test_bad_parameters_are_refused_by_name(hasher):
    bad = {
        "n_hashes": [0, -1, 2.5, True, float("nan"), 2**40],
        "n_bits": [0, 54, 1.5],
        "encode": ["binary", None],
        "random_state": [-1, "seed"],
        "n_jobs": [0, 1.5],
    }
    for name, values in bad.items():
        for value in values:
            with pytest.raises(ValueError, match=name):
                variant(hasher, **{name: value}).fit(X)


@over(HASHERS)
def test_an_unfitted_hasher_says_so(hasher):
    for method in ("transform", "transform_queries", "collision_probability", "estimate_distance"):
        if hasattr(hasher, method):
            with pytest.raises(NotFittedError):
                getattr(variant(hasher), method)(X)


@over(HASHERS)
def test_verbose_shows_a_bar(hasher, capsys):
    fitted(hasher, verbose=True).transform(X)
    assert "100%" in capsys.readouterr().err


@over(HASHERS)
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Some sketches are saturated")
def test_narrow_numpy_integers_mean_what_python_ones_do(hasher):
    plain = fitted(hasher, n_hashes=200, n_bits=4)
    narrow = fitted(hasher, n_hashes=np.uint8(200), n_bits=np.uint8(4))
    assert_array_equal(narrow.transform(X), codes := plain.transform(X))
    assert_array_equal(narrow.collision_probability(X), plain.collision_probability(X))
    if name_of(hasher) not in WITHOUT_DISTANCE:
        assert_array_equal(narrow.estimate_distance(codes), plain.estimate_distance(codes))
