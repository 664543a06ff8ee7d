"""Tables of awkward text, as ``csv`` and pandas write them, are read as they were written.

``CSV_TABLES=100000`` in the environment makes this a hunt for bugs.
"""

import csv
import os
import random

import numpy as np
import pandas as pd
import pytest

from sklearn_lsh.records._csv import Delimited
from sklearn_lsh.records._options import InputError, ReadOptions

PIECES = [
    *",;|\t\n\"\\' #é表",
    "\r\n",
    '""',
    '\\"',
    "\n\t",
    '"\n',
    "\n1,",
    "\n2\t",
    "word",
    "12",
    "text",
]
QUOTINGS = [
    ("double", {}),
    ("double", {"quoting": csv.QUOTE_ALL}),
    ("double", {"quoting": csv.QUOTE_NONNUMERIC}),
    ("backslash", {"doublequote": False, "escapechar": "\\"}),
    ("backslash", {"doublequote": False, "escapechar": "\\", "quoting": csv.QUOTE_ALL}),
    ("backslash", {"quoting": csv.QUOTE_NONE, "escapechar": "\\"}),
    ("unquoted", {"quoting": csv.QUOTE_NONE, "escapechar": "\\", "quotechar": None}),
    ("none", {"quoting": csv.QUOTE_NONE, "quotechar": None}),
]
N_TABLES, N_PARTS = int(os.environ.get("CSV_TABLES", 1000)), 4


def write_table(path, rng):
    """Give the texts, the usual separator of the file's name, and the quoting."""
    quoting, dialect = rng.choice(QUOTINGS)
    separator = rng.choice("\t|" if quoting == "none" else ",\t;|")
    pieces = [p for p in PIECES if quoting != "none" or not set(p) & {separator, "\n"}]

    def cell(start=""):
        own = [*rng.choices(pieces, k=rng.randrange(6)), start]
        return "".join(rng.sample(own, len(own)))

    names = rng.sample(["text", "id", "note", "more"][: (width := rng.randint(1, 4))], width)
    rows = [
        [cell("w") if name == "text" else n if name == "id" else cell() for name in names]
        for n in range(rng.randint(1, 6))
    ]
    dialect = dialect | {"lineterminator": rng.choice(["\n", "\r\n"])}
    if dialect.get("quoting") == csv.QUOTE_NONE:  # Some versions leave a lone \r unescaped.
        rows = [[c.replace("\r", "") if isinstance(c, str) else c for c in row] for row in rows]
    # Under QUOTE_NONE, some versions of pandas drop the quotechar, which is another dialect.
    if rng.random() < 0.2 and (quoting, dialect.get("quoting")) != ("backslash", csv.QUOTE_NONE):
        pd.DataFrame(rows, columns=names).to_csv(path, sep=separator, index=False, **dialect)
    else:
        with open(path, "w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter=separator, **dialect).writerows([names, *rows])
    usual = separator if separator == "\t" or width == 1 else ","
    return [row[names.index("text")] for row in rows], usual, quoting


def read_table(path, usual, quoting=None):
    warnings = []
    options = ReadOptions(quoting=quoting, is_verbatim=True, warn=warnings.append)
    source, texts = Delimited(str(path), options, usual), []
    for batch in source.scan():
        records = batch.parse()
        source.note(records.n_rows, records.spans)
        texts += records.fields["0"]
    again = source.fetch(np.arange(len(texts)), False)
    assert [text for batch in again for text in batch.parse().fields["0"]] == texts
    return texts, warnings


def words(texts):
    """Where no row ends differently, a quote or a backslash may be an escape or text, and a
    blank line after a backslash may be text or no record.
    """
    return [text.replace("\\", "").replace('"', "").rstrip() for text in texts]


@pytest.mark.parametrize("part", range(N_PARTS))
def test_the_same_records_are_found(tmp_path, part):
    path, n_loud = tmp_path / "table", 0
    for seed in range(part, N_TABLES, N_PARTS):
        texts, usual, quoting = write_table(path, random.Random(seed))
        told, _ = read_table(path, usual, quoting)
        assert words(told) == words(texts), (seed, path.read_bytes())
        try:
            found, warnings = read_table(path, usual)
        except InputError as error:
            # With no escape in it, a file whose field opens a quote looks like a damaged one.
            assert quoting == "unquoted" and "--quoting" in str(error), (seed, path.read_bytes())
            found, warnings = [], [error]
        if quoting == "double":
            assert found == told == texts, (seed, path.read_bytes())
        assert warnings or words(found) == words(texts), (seed, path.read_bytes())
        n_loud += bool(warnings)
    assert n_loud < 0.25 * N_TABLES / N_PARTS
