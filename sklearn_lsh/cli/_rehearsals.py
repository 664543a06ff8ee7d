"""Small jobs on made-up data that between them reach every kernel, with every type of argument."""

import contextlib
import io
import itertools
import json
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import sklearn_lsh as lsh
from sklearn_lsh._utils.blocks import SERIAL
from sklearn_lsh._utils.cold_start import always_compile
from sklearn_lsh._utils.rows import DenseRows
from sklearn_lsh._utils.validation import as_rows
from sklearn_lsh.cli._main import main
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._methods import exact_methods
from sklearn_lsh.index.graph._cells import Carving
from sklearn_lsh.index.graph._graph import Graph
from sklearn_lsh.index.graph._quantised import Quantiser
from sklearn_lsh.metrics import pairwise_distances
from sklearn_lsh.metrics._callable import SCIPY_METRICS
from sklearn_lsh.metrics._registry import get_metric, plain_metrics

Job = Callable[[], None]


def rehearsals() -> list[Job]:
    """List the jobs. Neighbours in the list share few kernels, so processes repeat little work."""
    metrics = [name for name in plain_metrics() if name not in SCIPY_METRICS]
    return [
        partial(_search, "jaccard"),
        partial(_search, "cosine"),
        _text,
        _hashers,
        _command,
        _kmers,
        _categories,
        *(partial(_search, name) for name in metrics if name not in ("jaccard", "cosine")),
        _many_sparse_rows,
        _graphs,
    ]


def rehearse(job: Job) -> None:
    """Run a job in a process that does nothing else."""
    always_compile()
    with warnings.catch_warnings(action="ignore"):
        job()


def _counts(n_rows: int, n_columns: int = 32, share: float = 0.5) -> np.ndarray:
    """Give rows in families, so that each has near neighbours."""
    random, shape = np.random.default_rng(0), (n_rows // 8, n_columns)
    parents = random.integers(1, 9, shape) * (random.random(shape) < share)
    return parents[np.arange(n_rows) % len(parents)] + (random.random((n_rows, n_columns)) < 0.04)


def _layouts(X: np.ndarray) -> Iterator[Any]:
    for dtype in (np.float32, np.float64):
        yield X.astype(dtype)
        yield sparse.csr_matrix(X.astype(dtype))
    wide = sparse.csr_matrix(X > 0)
    yield sparse.csr_matrix((wide.data, wide.indices * 997, wide.indptr), (len(X), 10**6))
    wide.indices, wide.indptr = wide.indices.astype(np.int64), wide.indptr.astype(np.int64)
    yield wide
    yield X > 4
    yield X.astype(np.uint32)


def _search(metric: str, layouts: Iterable[Any] = ()) -> None:
    layouts = layouts or _layouts(_counts(600))
    for X, algorithm in itertools.product(layouts, ("exact", "tables", "sketch")):
        if X.shape[1] > 1000 and metric in ("correlation", "krein", "mil"):
            continue
        for n_queries in (1, 4):
            pairwise_distances(X[:n_queries], X[:9], metric=metric)
        near = float(lsh.LSHNeighbors(3, metric=metric).fit(X[:200]).kneighbors()[0][0, -1])
        for radius in (None, max(near, 0.0)):
            index = lsh.LSHNeighbors(radius=radius, metric=metric, algorithm=algorithm)
            try:
                index.set_params(random_state=0).fit(X)
            except ValueError:  # Not every metric has tables or sketches.
                if algorithm == "exact":
                    raise
            else:
                _ask(index, X)


def _ask(index: Any, X: Any) -> None:
    index.transform(X[:1])
    index.kneighbors(X[:1])
    index.transform(X)
    index.search_stats(X[:50])
    for share in (2, 50):
        index.kneighbors(X[:20], 2, where=np.arange(X.shape[0]) % share == 0)
    index.partial_fit(X[:40]).remove([0]).transform(X[:20])


def _kmers() -> None:
    """Their column numbers take 64 bits."""
    sequences = ["".join(np.array(list("ACGT"))[row % 4]) for row in _counts(600, 80)]
    X = lsh.ShingleVectorizer("dna", size=21).transform(sequences)
    for metric in ("jaccard", "containment"):
        _search(metric, [X])
    lsh.Deduplicator(algorithm="tables").fit(X)
    for hasher in (
        lsh.SparseHashTransformer(),
        lsh.MinHashTransformer(algorithm="one_permutation"),
    ):
        hasher.fit_transform(X)


def _many_sparse_rows() -> None:
    """Some exact searches take only many rows, so each that suits these is built by name."""
    X = sparse.csr_matrix(_counts(56_000, 96, 0.1))
    for name, dtype in itertools.product(
        ("jaccard", "cosine", "euclidean", "jensenshannon"), (np.float32, np.float64)
    ):
        metric = get_metric(name)
        points = metric.prepare(as_rows(X.astype(dtype), metric.domain))
        for kind in exact_methods(metric, points):
            method = kind(metric, points)
            method.schedule(points.rows, Request(5), SERIAL)
            for request in (Request(5), Request(0, 0.1)):
                method.search(points[:20], request)


def _graphs() -> None:
    random = np.random.default_rng(0)
    vectors = abs(random.normal(size=(30_000, 12)) @ random.normal(size=(12, 256)))
    for metric, X in itertools.product(("jaccard", "hamming"), (vectors > 3, vectors > 7)):
        lsh.LSHNeighbors(10, metric=metric, random_state=0).fit_transform(X)
    for dtype in (np.float32, np.float64):
        for metric in ("cosine", "euclidean", "jensenshannon"):
            lsh.LSHNeighbors(10, metric=metric, random_state=0).fit_transform(vectors.astype(dtype))
        for width in (np.int8, np.int16):  # A graph's codes depend on how near the neighbours are.
            rows = DenseRows(vectors[:2000].astype(dtype))
            graph = Graph(Quantiser(rows, "euclidean", np.arange(256), width), 2000, 16, 0, SERIAL)
            graph.carve(Carving(128, (3, 2)))
        lsh.LSHNeighbors(metric="manhattan").fit(vectors.astype(dtype)).kneighbors(vectors[:9])


def _hashers() -> None:
    parts = [("a", lsh.MinHashTransformer(), slice(9)), ("b", lsh.HammingLSH(), [9, 12])]
    hashers = [
        lsh.MinHashTransformer(),
        lsh.MinHashTransformer(weighted=True),
        lsh.MinHashTransformer(algorithm="one_permutation"),
        lsh.SparseHashTransformer(),
        lsh.SparseHashTransformer(4096, gamma=1e-3),
        lsh.SparseHashTransformer(algorithm="direct"),
        lsh.SetSimilarityLSH(similarity=(1, 1, 0, 2)),
        lsh.HammingLSH(),
        lsh.KreinMILTransformer(),
        lsh.AmplifiedLSH(lsh.MinHashTransformer(), function=(0.1, 0.3, 0.4)),
        lsh.ProductLSH(parts),
        lsh.MixtureLSH(parts),
    ]
    for kind in (lsh.HellingerLSH, lsh.EuclideanLSH, lsh.CosineLSH):
        hashers += [kind(), kind(algorithm="centered_simhash")]
    for hasher, X in itertools.product(hashers, _layouts(_counts(300))):
        if X.shape[1] > 1000 and not isinstance(hasher, lsh.MinHashTransformer):
            continue
        hasher.set_params(random_state=0).fit(X).collision_probability(X[:4])
        for encode, n_bits in (("onehot", 3), ("packed", 3), ("ordinal", 8), ("ordinal", None)):
            short = {"n_bits": n_bits} if "n_bits" in hasher.get_params() else {}
            codes = hasher.set_params(encode=encode, **short).fit_transform(X)
            with contextlib.suppress(AttributeError, NotImplementedError, ValueError):
                hasher.estimate_distance(codes[:4])
        lsh.LSHNeighbors(metric="hamming", K=4, L=4).fit(codes).search_stats(codes)
        lsh.LSHNeighbors(metric="hamming").fit(codes).kneighbors(codes)
    for X in itertools.islice(_layouts(_counts(300, 4)), 4):
        lsh.LSHNeighbors(metric="mil", hasher=lsh.KreinMILTransformer()).fit(X).kneighbors(X)


def _texts(n_texts: int) -> list[str]:
    rows = _counts(n_texts, 60)
    texts = [" ".join(f"w{at}x{count}" for at, count in enumerate(row)) for row in rows]
    return [
        *texts,
        texts[0],
        "Ünïcode ﬁts 中文 e\u0301 \u200b ǅ",
        "𝒜 😀 Σ 𝒜",
        " ".join(texts[:200]),
    ]


def _text() -> None:
    texts = _texts(400)
    for analyzer in ("word", "char", "multilingual", "dna", "protein"):
        for documents in (texts, ["ACGT" * 500, ">name\nGATTACA", "@read\nACGT\n+\nIIII\n"]):
            lsh.ShingleVectorizer(analyzer).transform(documents)
    lsh.ShingleVectorizer("tokens").transform([text.split() for text in texts])
    lsh.ShingleVectorizer("tokens").transform([range(9), [1, "a"]])
    X = lsh.ShingleVectorizer().transform(texts)
    for linkage, algorithm in itertools.product(("connected", "greedy"), ("auto", "tables")):
        found = lsh.Deduplicator(0.7, linkage=linkage, algorithm=algorithm, random_state=0)
        found.fit(X[:300]).partial_fit(X[250:]).pairs()
        found.match(X[:9])
    for X in _layouts(_counts(300)):
        lsh.Deduplicator(metric="cosine").fit(X)


def _command() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        few, many, held = (Path(folder, f"{name}.jsonl") for name in ("few", "many", "held"))
        for path, n_texts in ((few, 100), (many, 40_000), (held, 50)):
            records = ({"text": text, "title": text[:40]} for text in _texts(n_texts))
            path.write_text("\n".join(map(json.dumps, records)))
        against, fields = ["--against", str(held)], ["--column=text", "--column=title"]
        choices = [[], ["--linkage=greedy"], ["--exact"], against, [*against, "--contains"]]
        choices += [fields, [*fields, *against], [*fields, "--combine=joined"]]
        for path, options in itertools.product((few, many), choices):
            if main(["dedupe", str(path), "--quiet", "--jobs=1", *options]):
                raise ValueError("The command could not be rehearsed.")


def _categories() -> None:
    random = np.random.default_rng(0)
    values = random.integers(3000, size=(60_000, 1))
    for n_classes in (2, 5, 200):
        labels = (values[:, 0] + random.integers(2, size=len(values))) % n_classes
        lsh.CategoryCompressor(n_categories=8).fit_transform(values, labels)
