"""What every task of a deduplication knows."""

from dataclasses import dataclass

from sklearn_lsh._utils.blocks import Runner
from sklearn_lsh.dask._partitions import Reader
from sklearn_lsh.metrics._base import Metric
from sklearn_lsh.neighbors._answers import Request
from sklearn_lsh.neighbors._plan import Plan

#: A row's id is its partition's number above its position there. Ids sort as the rows do, and
#: need no pass to count the rows first.
POSITION_BITS = 32
POSITION = 2**POSITION_BITS - 1


@dataclass(frozen=True)
class Job:
    """One deduplication. It holds no rows."""

    reader: Reader
    metric: Metric
    request: Request
    plan: Plan
    runner: Runner
    #: Estimates from the sample, which size the shuffles and never change the result.
    n_rows: float
    row_bytes: float
