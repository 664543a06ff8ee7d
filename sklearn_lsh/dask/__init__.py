"""Deduplication and search on Dask, for data that do not fit one process.

The jobs run on the active :class:`distributed.Client` or, without one, on local threads.
"""

try:
    import dask.dataframe as _frames  # noqa: F401  Also needs pandas and pyarrow.
    import distributed as _distributed  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"sklearn_lsh.dask needs Dask with its dataframe and distributed parts ({error}). "
        'Install the extra named dask: in a clone of the repository, run pip install ".[dask]"'
    ) from error

from sklearn_lsh.dask._deduplicator import DaskDeduplicator
from sklearn_lsh.dask._neighbors import DaskLSHNeighbors

__all__ = ["DaskDeduplicator", "DaskLSHNeighbors"]
