"""Texts with near copies, and files of them."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

LONG = " ".join(f"café{number}" for number in range(42))
SHORTER = LONG.rpartition(" ")[0]


def chains(n_texts=400, seed=0):
    """Give texts that are often an edit of an earlier one, so that many are near the threshold."""
    rng, texts = np.random.default_rng(seed), []
    for _ in range(n_texts):
        words = [f"wörd{number}" for number in rng.integers(10**4, size=rng.integers(30, 60))]
        if texts and rng.random() < 0.6:
            fresh, words = words, list(texts[rng.integers(len(texts))])
            for at in rng.integers(len(words), size=rng.integers(3)):
                words[at] = fresh.pop()
            words += fresh[: rng.integers(3)]
        texts.append(words)
    texts = [f'{w[0]}, "{w[1]}"\t{w[2]}\n{" ".join(w[3:])}' for w in texts]
    texts[3:3] = ["", "---", "", "---"]
    return texts


def write(name, texts, first=0):
    """Write a file in the format of its name, and give the bytes of its header and its records."""
    path, ids = Path(name), range(first, first + len(texts))
    path.parent.mkdir(exist_ok=True, parents=True)
    if path.suffix == ".parquet":
        pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
        table = pa.table({"id": pa.array(ids, pa.int64()), "text": pa.array(texts, pa.string())})
        return pq.write_table(table, path, row_group_size=50)
    if path.suffix == ".jsonl":
        records = ({"id": i, "text": text} for i, text in zip(ids, texts, strict=True))
        lines = ["", *(json.dumps(r, ensure_ascii=r["id"] % 2) + "\n" for r in records)]
    else:
        lines = []
        sink = type("Sink", (), {"write": staticmethod(lines.append)})
        writer = csv.writer(sink, delimiter="," if path.suffix == ".csv" else "\t")
        writer.writerows([("id", "text"), *zip(ids, texts, strict=True)])
    path.write_bytes("".join(lines).encode())
    return [line.encode() for line in lines]


def read_lines(name):
    return [json.loads(line) for line in Path(name).read_bytes().splitlines()]


def tree():
    """Give all that is under the current folder."""
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}
