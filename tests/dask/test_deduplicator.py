"""DaskDeduplicator against Deduplicator, and against SciPy."""

import gc

import dask
import dask.array as da
import dask.bag as db
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import get_task_stream
from numpy.testing import assert_array_equal
from scipy.sparse.csgraph import connected_components
from sklearn.feature_extraction.text import CountVectorizer

from sklearn_lsh import Deduplicator, ShingleVectorizer, SparseHashTransformer
from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh.dask import DaskDeduplicator, _deduplicator, _large_buckets
from sklearn_lsh.dask._partitions import Reader
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._index import ExactSearch
from sklearn_lsh.index.tables._draft import plan_corpus_tables
from sklearn_lsh.planning._parameters import SearchParameters
from sklearn_lsh.planning._sample import Sample
from tests.dask.corpora import (
    SIMILARITIES,
    bag,
    blocks,
    counts,
    csr_blocks,
    cut,
    documents,
    name_of,
    read_and_count,
)
from tests.oracles import as_matrix, crowded_sets, filled_forms

TEXTS = documents()
SETS = ShingleVectorizer().transform(TEXTS)
#: Tables that miss many pairs, so that only the very same keys give the same labels.
LOSSY = {"K": 6, "L": 3, "random_state": 7}
either_linkage = pytest.mark.parametrize("linkage", ["connected", "greedy"])


def on_text(*arguments, **options):
    return DaskDeduplicator(*arguments, vectorizer=ShingleVectorizer(), **options)


def assert_same(found, expected):
    labels, keep = dask.compute(found.labels_, found.keep_)
    assert_array_equal(labels, expected.labels_, strict=True)
    assert_array_equal(keep, expected.keep_, strict=True)


def true_labels(sets, threshold):
    used = type(sets)((sets.data, np.unique(sets.indices, return_inverse=True)[1], sets.indptr))
    both, sizes = (used @ used.T).toarray().astype(float), np.diff(sets.indptr)
    similar = both / np.maximum(sizes[:, None] + sizes - both, 1) >= threshold
    return connected_components(similar)[1]


@pytest.fixture
def n_candidates(monkeypatch):
    """The number of pairs that each task of each round has sent to be verified."""
    seen, verify = [], _deduplicator.verify_candidates

    def counting(job, partitions, candidates, *others):
        seen.extend(len(pairs) for pairs in dask.compute(*candidates))
        return verify(job, partitions, candidates, *others)

    for module in (_deduplicator, _large_buckets):
        monkeypatch.setattr(module, "verify_candidates", counting)
    return seen


def test_the_lossy_tables_depend_on_the_seed():
    labels = Deduplicator(**LOSSY).fit_predict(SETS)
    assert (labels != true_labels(SETS, 0.8)).any()
    assert (labels != Deduplicator(**LOSSY | {"random_state": 8}).fit_predict(SETS)).any()


@pytest.mark.parametrize(
    ("sizes", "linkage"),
    [
        ([600], "connected"),
        ([0, 1, 0, 399, 200, 0], "connected"),
        ([0, 1, 0, 399, 200, 0], "greedy"),
        ([0, 60] * 10, "connected"),
    ],
)
def test_labels_equal_those_of_one_machine(client, sizes, linkage):
    found = on_text(linkage=linkage, **LOSSY).fit(bag(TEXTS, sizes))
    assert_same(found, Deduplicator(linkage=linkage, **LOSSY).fit(SETS))
    assert found.labels_.chunks == found.keep_.chunks == (tuple(sizes),)
    assert (found.algorithm_, found.K_, found.L_) == ("tables", 6, 3)


def test_csr_blocks_on_a_cluster(client):
    found = DaskDeduplicator(**LOSSY).fit(blocks(SETS, [250, 0, 350]))
    assert_same(found, Deduplicator(**LOSSY).fit(SETS))
    assert found.n_features_in_ == SETS.shape[1]


@pytest.mark.parametrize(
    "collection",
    [
        lambda: dd.from_pandas(pd.Series(TEXTS), npartitions=3),
        lambda: da.from_array(np.array(TEXTS, dtype=object), chunks=250),
        lambda: db.from_sequence(TEXTS, npartitions=3).map(lambda text: text).filter(lambda _: 1),
    ],
    ids=["series", "array", "bag"],
)
def test_collections_of_text_on_the_local_scheduler(collection):
    assert_same(on_text(**LOSSY).fit(collection()), Deduplicator(**LOSSY).fit(SETS))


def test_frames_and_arrays_cut_both_ways_or_of_unknown_length():
    X = np.sign(counts())
    expected = Deduplicator(**LOSSY).fit(X)
    frame = dd.from_pandas(pd.DataFrame(X).add_prefix("c"), npartitions=2)
    found = DaskDeduplicator(**LOSSY)
    assert_same(found.fit(frame), expected)
    assert list(found.feature_names_in_) == list(frame.columns)
    assert_same(found.fit(frame.to_dask_array()), expected)
    assert not hasattr(found, "feature_names_in_")
    assert_same(found.fit(da.from_array(X, chunks=(200, 15))), expected)


@pytest.mark.parametrize("metric", SIMILARITIES, ids=name_of)
@pytest.mark.parametrize(
    ("layout", "options"),
    [(csr_blocks, LOSSY | {"linkage": "greedy"}), (blocks, {"recall": 1.0})],
    ids=["tables", "exact"],
)
def test_every_similarity(metric, layout, options):
    X = counts()
    expected = Deduplicator(0.85, **metric, **options).fit(X)
    assert 10 < expected.keep_.sum() < 250
    assert_same(DaskDeduplicator(0.85, **metric, **options).fit(layout(X, [90, 0, 210])), expected)


@either_linkage
def test_the_exact_search(client, linkage):
    found = on_text(recall=1.0, linkage=linkage).fit(bag(TEXTS, [100, 0, 300, 200]))
    assert_same(found, Deduplicator(recall=1.0, linkage=linkage).fit(SETS))
    assert (found.algorithm_, found.expected_recall_) == ("exact", 1.0)


@pytest.mark.parametrize("options", [{}, {"K": 4}, {"L": 40}, {"algorithm": "sketch"}], ids=str)
def test_planned_searches_find_the_true_clusters(options):
    found = on_text(recall=0.99999, random_state=0, **options)
    assert_array_equal(found.fit_predict(bag(TEXTS, [200, 400])), true_labels(SETS, 0.8))
    assert found.algorithm_ == options.get("algorithm", "tables")
    assert found.expected_recall_ >= 0.99999
    assert (options.get("K", found.K_), options.get("L", found.L_)) == (found.K_, found.L_)


@either_linkage
def test_rows_that_the_tables_do_not_serve_are_compared_exactly(monkeypatch, linkage):
    def serves_some(rows, job):
        return rows.sizes % 2 == 1

    monkeypatch.setattr("sklearn_lsh.dask._candidates._is_served", serves_some)
    even = [text for text, size in zip(TEXTS, np.diff(SETS.indptr), strict=True) if size == 48]
    found = on_text(linkage=linkage, **LOSSY).fit(bag(even, [100, len(even) - 100]))
    sets = ShingleVectorizer().transform(even)
    assert_same(found, Deduplicator(linkage=linkage, recall=1.0).fit(sets))
    assert linkage == "greedy" or (found.labels_ == true_labels(sets, 0.8)).all()


def test_keys_grow_with_the_corpus():
    metric = (estimator := Deduplicator())._metric()
    parameters = SearchParameters.of(estimator, Request(radius=0.2), metric)
    points = metric.prepare(Reader(metric.domain, None).rows(SETS))
    sample = Sample(ExactSearch(metric, points), parameters, 0, Runner())
    small, large = (plan_corpus_tables(sample, n_rows) for n_rows in (1e3, 1e9))
    assert small.K < large.K
    assert min(small.expected_recall, large.expected_recall) >= 0.99


def test_tables_that_would_propose_most_pairs_give_way_to_the_exact_search():
    X = np.sign(counts())
    found = DaskDeduplicator(0.4, random_state=0).fit(blocks(X, [150, 150]))
    assert found.algorithm_ == "exact"
    assert_same(found, Deduplicator(0.4, recall=1.0).fit(X))


@pytest.mark.parametrize(
    ("texts", "labels"),
    [
        ([None, "", "!!!", None], [0, 1, 2, 3]),
        (["red"], [0]),
        (["red", "blue", "red"], [0, 1, 0]),
        (list("ABACBA"), [0, 1, 0, 2, 1, 0]),
        ([None] * 20 + ["red", "red"], [*range(21), 20]),
    ],
)
def test_one_document_in_each_partition(texts, labels):
    assert_array_equal(on_text(random_state=0).fit_predict(bag(texts, [1] * len(texts))), labels)


def test_a_fitted_vectorizer_of_scikit_learn():
    texts = [text for text in TEXTS if text]
    vectorizer = CountVectorizer().fit(texts)
    found = DaskDeduplicator(vectorizer=vectorizer, **LOSSY).fit(db.from_sequence(texts, 200))
    assert_same(found, Deduplicator(**LOSSY).fit(vectorizer.transform(texts)))


@either_linkage
def test_a_document_repeated_100_000_times_is_linear(client, n_candidates, linkage):
    texts = ["one and the same short notice"] * 100_000 + ["something else"]
    found = on_text(linkage=linkage, random_state=0).fit(bag(texts, [10_000] * 10 + [1]))
    assert_array_equal(found.labels_, [0] * 100_000 + [1])
    assert max(n_candidates) == 9  # The first copy of each later partition, with the very first.


@either_linkage
def test_near_copies_of_one_template_are_linear(n_candidates, linkage):
    template = " ".join(map(str, range(100)))
    texts = [f"{template} page{i}" for i in range(5000)]
    found = on_text(linkage=linkage, random_state=0).fit(bag(texts, [2500, 2500]))
    assert not found.labels_.compute().any()
    assert sum(n_candidates) <= found.L_ * len(texts)


@either_linkage
def test_the_copies_of_similar_forms_are_linear(n_candidates, linkage):
    found = DaskDeduplicator(linkage=linkage, K=2, L=8, random_state=0)
    found.fit(blocks(filled_forms(6000, n_forms=3), [2000, 4000]))
    assert_array_equal(found.labels_, np.arange(6000) % 3)
    assert sum(n_candidates) < 50 * 6000  # A row shares a key with about 5,000 others.


@either_linkage
def test_the_exact_search_gathers_few_links_from_a_crowd(monkeypatch, linkage):
    gathered, find_clusters = [], _deduplicator.find_clusters

    def counting(parts, find_leaders):
        gathered.extend(len(links.later) for links in parts)
        return find_clusters(parts, find_leaders)

    monkeypatch.setattr(_deduplicator, "find_clusters", counting)
    found = DaskDeduplicator(linkage=linkage, recall=1.0)
    found.fit(blocks(filled_forms(6000, n_forms=2), [2000] * 3))
    assert_array_equal(found.labels_, np.arange(6000) % 2)
    assert 5998 <= sum(gathered) < 6100


@either_linkage
@pytest.mark.parametrize("options", [{"K": 3, "L": 2}, {"recall": 1.0}], ids=["tables", "exact"])
@pytest.mark.parametrize("seed", [0, 1])
def test_crowds_give_the_labels_of_one_machine(monkeypatch, linkage, options, seed):
    monkeypatch.setitem(_large_buckets.LARGE, linkage, 4)
    monkeypatch.setattr(_large_buckets, "_PAIRS_EACH", 3)
    monkeypatch.setattr(_large_buckets, "_FEW_PAIRS", 1)
    X, options = crowded_sets(500, seed, shuffle=seed), options | {"linkage": linkage}
    found = DaskDeduplicator(random_state=0, **options).fit(blocks(X, [150, 0, 200, 150]))
    assert_same(found, Deduplicator(random_state=0, **options).fit(X))


def test_a_long_chain_takes_few_rounds_under_greedy_linkage(monkeypatch):
    rounds, verify = [], _large_buckets.verify_candidates
    monkeypatch.setitem(_large_buckets.LARGE, "greedy", 4)
    monkeypatch.setattr(
        _large_buckets, "verify_candidates", lambda *given: rounds.append(1) or verify(*given)
    )
    X = as_matrix([range(start, start + 60) for start in range(600)])
    options = {"K": 3, "L": 4, "random_state": 0, "linkage": "greedy"}
    assert_same(DaskDeduplicator(**options).fit(blocks(X, [600])), Deduplicator(**options).fit(X))
    assert 1 < len(rounds) <= 4  # No bucket has more than 4**3 rows.


def test_results_outlive_their_estimator(client):
    table = dd.from_dict({"text": TEXTS}, npartitions=3)
    labelled = table.assign(k=on_text(**LOSSY).fit_predict(table["text"]))
    gc.collect()
    client.submit(int).result()  # By now the scheduler has heard of any result that was dropped.
    assert_array_equal(labelled.compute()["k"], Deduplicator(**LOSSY).fit_predict(SETS))


@pytest.mark.parametrize("source", ["merge", "set_index", "arrow"])
def test_the_guides_recipe_on_frames_whose_partitions_dask_may_change(client, tmp_path, source):
    table = dd.from_dict({"text": TEXTS[:200], "group": np.arange(200) % 13}, npartitions=4)
    if source == "merge":
        table = table.merge(dd.from_dict({"group": range(13), "x": range(13)}, npartitions=3))
    elif source == "set_index":
        table = table.set_index("group")
    else:
        table.to_parquet(tmp_path)
        table = dd.read_parquet(tmp_path, filesystem="arrow")
    table = dd.from_delayed(table.to_delayed(), meta=table, verify_meta=False).persist()
    kept = table.loc[on_text(**LOSSY).fit(table["text"]).keep_].compute()
    whole = table.compute()
    keep = Deduplicator(**LOSSY).fit(ShingleVectorizer().transform(whole["text"])).keep_
    pd.testing.assert_frame_equal(kept, whole[keep])
    assert len(kept) < len(whole) == 200


@either_linkage
def test_crowded_buckets_lose_no_pair(linkage):
    """Rows that share most of a template meet in large buckets, yet are mostly not similar."""
    rng = np.random.default_rng(0)
    X = np.hstack([np.ones((400, 60)), rng.random((400, 40)) < 0.5])
    options = {"K": 2, "L": 2, "random_state": 0, "linkage": linkage}
    expected = Deduplicator(0.88, **options).fit(X)
    assert 50 < expected.keep_.sum() < 350
    assert_same(DaskDeduplicator(0.88, **options).fit(blocks(X, [150, 250])), expected)


def test_partitions_are_used_as_they_are_read(client):
    """Otherwise they would pile up, and the workers would need room for the whole corpus."""
    with get_task_stream() as stream:
        on_text(**LOSSY).fit(bag(TEXTS, [20] * 30))
    steps = {"draw": -1, "hash_partition": -1, "ship_rows": -1}
    tasks = sorted(stream.data, key=lambda task: task["startstops"][-1]["stop"])
    names = [dask.utils.key_split(task["key"]) for task in tasks]
    unused = np.cumsum([steps.get(name, "tolist" in name) for name in names])
    assert names.count("ship_rows") == 30
    assert 0 < unused.max() < 20


def test_losing_workers_changes_nothing(client, tmp_path):
    """A partition is read to plan, to hash and to verify; its worker dies at both later stages."""
    log, before = tmp_path / "readings", set(client.nthreads())
    parts = [dask.delayed(part, traverse=False) for part in cut(TEXTS, [100] * 6)]
    parts[0] = dask.delayed(read_and_count)(parts[0], log, fatal={2, 4})
    found = on_text(**LOSSY).fit(db.from_delayed(parts))
    assert_same(found, Deduplicator(**LOSSY).fit(SETS))
    assert log.stat().st_size >= 5
    assert not before <= set(client.nthreads())


@pytest.mark.parametrize("change", [lambda part: part[::-1], lambda part: part[:3]])
def test_a_source_that_changes_between_readings_is_refused(change):
    readings = []

    def read(part):
        readings.append(None)
        return change(part) if len(readings) > 2 else part

    with pytest.raises(ValueError, match="changed between two readings"):
        on_text(**LOSSY).fit(bag(TEXTS, [600]).map_partitions(read))


def test_a_hasher_gives_the_clusters_of_one_machine(client):
    X = np.random.default_rng(0).random((150, 400)) < 0.1
    X = np.vstack([X, X | np.eye(150, 400, dtype=bool)])
    options = {"hasher": SparseHashTransformer(gamma=0.02), "K": 24, "L": 2, "random_state": 0}
    found = DaskDeduplicator(**options).fit(da.from_array(X, chunks=(100, 400)))
    assert isinstance(found.hasher_, SparseHashTransformer)
    assert_array_equal(found.labels_, Deduplicator(**options).fit(X).labels_)
