"""Copy a folder of Parquet files without the rows whose text nearly repeats an earlier one.

All columns are kept, and the rows stay in order. The source is not changed. The work runs on
worker processes of this machine, or on the cluster that --scheduler names.
"""

import argparse
import sys

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from distributed import Client
from fsspec import AbstractFileSystem
from fsspec.core import url_to_fs

from sklearn_lsh import ShingleVectorizer
from sklearn_lsh.dask import DaskDeduplicator


def write(rows: pd.DataFrame, keep: np.ndarray, storage: AbstractFileSystem, path: str) -> int:
    kept = pa.Table.from_pandas(rows, preserve_index=False).filter(keep)
    # pandas cannot read back its own notes on the types of nested columns.
    pq.write_table(kept.replace_schema_metadata(), path, filesystem=storage)
    return len(kept)


def deduplicate(
    source: str, target: str, column: str, deduplicator: DaskDeduplicator
) -> tuple[int, int]:
    """Write the rows to keep; give how many were read, and how many written."""
    storage, path = url_to_fs(target)
    if storage.exists(path) and (storage.isfile(path) or storage.ls(path)):
        raise ValueError(f"{target} is in use; name a new or an empty folder.")
    # Arrow's types keep missing integers and nested columns as they are.
    with dask.config.set({"dataframe.convert-string": False}):
        table = dd.read_parquet(
            source, index=False, arrow_to_pandas={"types_mapper": pd.ArrowDtype}
        )
    if not len(table.columns):
        raise ValueError(f"There is no Parquet file in {source}.")
    if column not in table.columns:
        raise ValueError(
            f"{source} has no column {column!r}; name one of {list(table.columns)} with --column."
        )
    keep = deduplicator.fit(table[column]).keep_
    storage.makedirs(path, exist_ok=True)
    parts = enumerate(zip(table.to_delayed(), keep.to_delayed(), strict=True))
    files = [dask.delayed(write)(*part, storage, f"{path}/{n:06}.parquet") for n, part in parts]
    return len(keep), sum(dask.compute(*files))


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("source", help="a folder of Parquet files, or its URL")
    add("target", help="a new or empty folder, or its URL")
    add("--column", default="text", help="the column of documents (default: text)")
    add("--threshold", type=float, default=0.8, help="the least similarity (default: 0.8)")
    add("--size", type=int, default=3, help="the words in a shingle (default: 3)")
    add("--scheduler", help="the address of a running Dask scheduler")
    add("--workers", type=int, help="without one, the processes to start (default: by the cores)")
    return parser


def connect(scheduler: str | None, n_workers: int | None) -> Client:
    if scheduler:
        return Client(scheduler)
    return Client(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs="ERROR",  # Dask warns of each shuffle's start and end.
    )


def main() -> None:
    parser = make_parser()
    options = parser.parse_args()
    if options.workers is not None and options.workers < 1:
        parser.error(f"--workers must be at least 1; got {options.workers}.")
    deduplicator = DaskDeduplicator(
        options.threshold,
        vectorizer=ShingleVectorizer(size=options.size),
        random_state=0,
        verbose=sys.stdout.isatty(),
    )
    try:
        with connect(options.scheduler, options.workers):
            read, kept = deduplicate(options.source, options.target, options.column, deduplicator)
    except (OSError, ValueError) as error:
        sys.exit(f"Error: {error}")
    print(f"Rows read: {read:,}. Near-duplicates: {read - kept:,}. Rows written: {kept:,}.")


if __name__ == "__main__":
    main()
