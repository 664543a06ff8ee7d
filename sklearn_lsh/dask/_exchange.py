"""An all-to-all exchange of arrays, carried by Dask's dataframe shuffle.

Each sender makes at most one parcel for each receiver, and a parcel is one row of a frame. The
shuffle then spends its time on bytes, and not on each of the billions of records inside them.
"""

import pickle
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from sklearn_lsh.dask._tasks import Task, task


def pack(parcels: Mapping[int, Any]) -> pd.DataFrame:
    """Turn what a sender has for each receiver into the frame that :func:`exchange` takes."""
    contents = [pickle.dumps(parcel, protocol=5) for parcel in parcels.values()]
    return pd.DataFrame(
        {
            "receiver": np.array(list(parcels), dtype=np.int64),
            "parcel": pd.arrays.ArrowExtensionArray(pa.array(contents, pa.large_binary())),
        }
    )


def unpack(frame: pd.DataFrame) -> list[Any]:
    """Give the parcels that one receiver got, in no fixed order."""
    return [pickle.loads(cell.as_buffer()) for cell in pa.array(frame["parcel"].array)]


def exchange(senders: Sequence[Task], n_receivers: int) -> list[Task]:
    """Deliver packed frames, and give one frame for each receiver.

    These tasks do not keep alive the held results that the senders use: the caller must, until
    it has submitted them.
    """
    if n_receivers == 1:
        return [task(pd.concat, list(senders))]
    frames = dd.from_delayed(senders, meta=pack({}), verify_meta=False)
    return frames.set_index("receiver", divisions=list(range(n_receivers + 1))).to_delayed()


def spread(words: np.ndarray, n_receivers: int) -> np.ndarray:
    """Choose a receiver for each uniform 64-bit word, by its upper half."""
    return (words >> np.uint64(32)) * np.uint64(n_receivers) >> np.uint64(32)


def by_receiver(receivers: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Give each receiver that occurs, and the rising positions where it does."""
    # NumPy sorts integers of up to 16 bits by radix.
    narrow = receivers.astype(np.min_scalar_type(receivers.max(initial=0)))
    order, counts = np.argsort(narrow, kind="stable"), np.bincount(narrow)
    ends = np.cumsum(counts)
    for receiver in np.flatnonzero(counts).tolist():
        yield receiver, order[ends[receiver] - counts[receiver] : ends[receiver]]
