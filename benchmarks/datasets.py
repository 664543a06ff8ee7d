"""The public data sets that the benchmarks read, and the generated ones.

``doc/benchmarks.rst`` says where each is published and how to lay out the data folder.
"""

import gzip
import html
import os
import re
from functools import cache
from pathlib import Path

import numpy as np
from scipy import sparse

from sklearn_lsh import ShingleVectorizer

#: The data folder is named in the environment, so that child processes find it too.
FOLDER_VARIABLE = "SKLEARN_LSH_DATA"


def locate(*parts: str) -> Path:
    path = Path(os.environ.get(FOLDER_VARIABLE, "data"), *parts)
    if not path.exists():
        raise FileNotFoundError(f"{path} is missing; name the data folder with --data.")
    return path


@cache
def reuters() -> tuple[list[str], list[list[str]]]:
    """Give the bodies of Reuters-21578, and the topics of each."""
    bodies, topics = [], []
    for path in sorted(locate("reuters21578").glob("*.sgm")):
        for article in path.read_text("latin-1").split("</REUTERS>"):
            if body := re.search(r"<BODY>(.*?)</BODY>", article, re.S):
                bodies.append(html.unescape(body[1]))
                listed = re.search(r"<TOPICS>(.*?)</TOPICS>", article, re.S)
                topics.append(re.findall(r"<D>(.*?)</D>", listed[1]) if listed else [])
    return bodies, topics


@cache
def reuters_shingles() -> sparse.csr_matrix:
    return ShingleVectorizer(size=3).transform(reuters()[0])


@cache
def molecules() -> sparse.csr_matrix:
    return sparse.csr_matrix(sparse.load_npz(locate("moleculenet_hiv", "morgan2_2048.npz")))


@cache
def baskets() -> sparse.csr_matrix:
    lines = locate("fimi", "retail.dat").read_text().splitlines()
    rows = [sorted(set(map(int, line.split()))) for line in lines]
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csr_matrix((np.ones(starts[-1], np.float32), np.concatenate(rows), starts))


@cache
def fashion_mnist() -> tuple[np.ndarray, np.ndarray]:
    """Give the training and test images as distributions, from Debian's package."""

    def read(name: str) -> np.ndarray:
        path = Path("/usr/share/datasets/fashion-mnist", f"{name}-images-idx3-ubyte.gz")
        pixels = np.frombuffer(gzip.decompress(path.read_bytes()), np.uint8, offset=16)
        images = pixels.reshape(-1, 784).astype(np.float64)
        images /= images.sum(axis=1, keepdims=True)
        return images

    return read("train"), read("t10k")


def genomes() -> list[Path]:
    """Give the reference genomes of Debian's ragout-examples."""
    paths = sorted(Path("/usr/share/doc/ragout").glob("**/references/*.fasta*"))
    if not paths:
        raise FileNotFoundError("The genomes are missing; install Debian's ragout-examples.")
    return paths


def generated_documents(n_documents: int, seed: int = 0, length: int = 100) -> list[str]:
    """Write documents of Zipf-distributed words; every tenth is the one before with one change."""
    rng = np.random.default_rng(seed)
    vocabulary = np.array([f"w{rank:x}" for rank in range(50_000)], dtype=object)
    documents = []
    for first in range(0, n_documents, 10_000):
        shape = (min(10_000, n_documents - first), length)
        words = (len(vocabulary) ** rng.random(shape)).astype(np.int64)
        copies = np.arange(9, len(words), 10)
        words[copies] = words[copies - 1]
        words[copies, rng.integers(length, size=len(copies))] = 0
        documents += [" ".join(row) for row in vocabulary[words].tolist()]
    return documents
