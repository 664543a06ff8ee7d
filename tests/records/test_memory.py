"""A batch is small, however well its records are compressed."""

import gzip

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

from sklearn_lsh.records._formats import identify, open_sources
from sklearn_lsh.records._options import ReadOptions
from sklearn_lsh.records._source import BATCH_BYTES

LONG = "all work and no play " * 25_000
TEXTS = pa.DictionaryArray.from_arrays([0] * 10 + [1] * 100, ["short", LONG])


def logs(folder):
    for number in range(110):
        (folder / f"{number}.log.gz").write_bytes(gzip.compress(LONG.encode(), 1))


@pytest.mark.parametrize(
    "write",
    [
        logs,
        lambda to: (to / "a.jsonl.gz").write_bytes(
            gzip.compress(b'{"text": "%b"}\n' % LONG.encode(), 1) * 110
        ),
        lambda to: pq.write_table(pa.table({"text": TEXTS}), to / "a.parquet", store_schema=False),
        lambda to: pq.write_table(pa.table({"text": TEXTS}), to / "a.parquet"),
        lambda to: feather.write_feather(pa.table({"text": TEXTS}), to / "a.arrow"),
    ],
    ids=["documents", "JSON Lines", "Parquet", "categories", "Arrow"],
)
def test_batches_are_bounded(tmp_path, write):
    write(tmp_path)
    (source,) = open_sources([identify(str(path)) for path in tmp_path.iterdir()], ReadOptions())
    n_rows, before = 0, pa.total_allocated_bytes()
    for batch in source.scan():
        lengths = batch.parse().lengths()
        n_rows += len(lengths)
        assert lengths.sum() <= BATCH_BYTES + len(LONG)
        assert pa.total_allocated_bytes() - before < 100 * len(LONG)
    assert n_rows == 110
