"""Texts with near copies, and files of them."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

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


#: Three unrelated sentences.
A = "The harbour reopened on Monday after a week of storms, the port authority said."
B = "Knead the dough for ten minutes and leave it to rise in a warm place."
C = "Every bounded sequence of real numbers has a convergent subsequence."
PROMPT = " ".join(f"Rule {number} says to be kind and number {number}." for number in range(60))


def openai(question, answer="Yes, that is so."):
    turns = {"system": PROMPT, "user": question, "assistant": answer}
    return [{"role": role, "content": text} for role, text in turns.items()]


def sharegpt(question, answer="Yes, that is so."):
    return [{"from": "human", "value": question}, {"from": "gpt", "value": answer}]


def save(name, records):
    """Have the library that usually writes a format write some records."""
    path = Path(name)
    path.parent.mkdir(exist_ok=True, parents=True)
    if path.suffix in (".jsonl", ".json"):
        lines = path.suffix == ".jsonl"
        pd.DataFrame(records).to_json(path, orient="records", lines=lines, indent=2 * (not lines))
    elif path.suffix in (".csv", ".tsv"):
        pd.DataFrame(records).to_csv(path, index=False, sep=",\t"[path.suffix == ".tsv"])
    elif path.suffix == ".parquet":
        pq.write_table(pa.Table.from_pylist(records), path)
    elif path.suffix == ".arrow":
        pl.DataFrame(records).write_ipc(path)
    else:
        import datasets

        datasets.Dataset.from_list(records).save_to_disk(str(path))


def load(name):
    """Have a library read records."""
    path = Path(name)
    if path.suffix == ".jsonl":
        return read_lines(path)
    if path.suffix == ".json":
        return json.loads(path.read_bytes())
    if path.suffix in (".csv", ".tsv"):
        return pl.read_csv(path, separator=",\t"[path.suffix == ".tsv"]).to_dicts()
    if path.suffix in (".parquet", ".arrow"):
        read = pl.read_parquet if path.suffix == ".parquet" else pl.read_ipc
        return read(path.read_bytes()).to_dicts()
    import datasets

    return datasets.load_from_disk(str(path)).to_list()
