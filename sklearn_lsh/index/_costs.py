"""The machine's constants: what each piece of a search costs, in steps.

A step is the work of about one nanosecond on one core of a current x86 server. Methods count their
steps and never read a clock, so a seed gives the same plan on a busy machine and on a quiet one.
Only ratios matter: a machine that is twice as slow at everything wants the same plans.

Each line has a scale, and then the costs within one method, which follow from its loops. To
recalibrate, run ``python -m benchmarks costs``, which prints the scale that fits each line.
"""

from collections import namedtuple
from typing import Any

from sklearn_lsh.metrics._base import Metric, Points


def _steps(scale: float, **costs: float) -> Any:
    """Give constants that kernels can read too."""
    scaled = {"scale": scale} | {name: scale * cost for name, cost in costs.items()}
    return namedtuple("Steps", scaled)(**scaled)  # type: ignore[misc]


#: A hasher states its own cost for each entry and each row, and a metric that for each pair.
HASHING = _steps(1.0)
#: A level of a heap, a column of a pair that passes a metric's screen, and that screen as a share
#: of the pair's cost.
VERIFYING = _steps(1.0, sort=12, screened=4, screen_share=0.25)

#: To enter a row in a table, to look a key up and to miss the cache there, and to list and to
#: filter a candidate.
TABLES = _steps(1.0, enter=20, lookup=60, miss=100, list=5, filter=10)
#: In a corpus on disk or on other machines: to shuffle a key, and to fetch a candidate and each of
#: its entries.
CORPUS = _steps(1.0, key=150, fetch=1000, entry=100)
#: A bit of two sketches, a row that is listed and taken through the rounds, and a cell.
SKETCHES = _steps(1.0, bit=1 / 250, candidate=120, cell=10)
#: For each coordinate: to rotate and encode it, to multiply it, and to round it for a cell. For
#: each row: to index it, to scan it and to list it.
RABITQ = _steps(1.0, rotate=2, product=0.009, probe=0.2, row=1000, scan=0.3, list=20)
#: For each row: to pass it by a panel, to put it in one, to rank its leaders, and its fixed work.
#: For each byte of dense codes, a pair and a pass; for each element of a set, a pass and a panel.
GRAPH = _steps(
    1.0,
    passing=35,
    panel=80,
    rank=300,
    row=700,
    byte_pair=0.011,
    byte_pass=0.15,
    element_pass=1.3,
    element_panel=3,
)

#: In each exact search, ``build`` is for one entry of the rows.
#:
#: A query's column; a tile, one that is counted, each of its planes and each count that is read; an
#: entry of a rare column's list, in a scan and in a prefix.
OVERLAPS = _steps(
    1.0, build=30, column=40, tile=12, counted=75, plane=6, read=60, listed=15, prefix=25
)
#: A tile, each of its planes, and each column of a row that is looked at.
BITMAPS = _steps(1.0, build=10, tile=30, plane=2, column=0.7)
#: A term of a dense and of a sparse product, the ranking of a pair, and a heap for each neighbour,
#: tile and doubling of k.
PRODUCTS = _steps(1.0, build=1, blas=0.025, posting=1, rank=0.9, heap=25)
#: A query, each of its columns, and each column and tile. An entry of a list, a position of a dense
#: vector, and one that is looked through. A turn through some tiles, a run, a hit, and a row that
#: enters the heap.
MAX_SCORE = _steps(
    1.0,
    build=40,
    query=500,
    column=120,
    edge=2,
    entry=0.9,
    dense=0.03,
    scan=0.025,
    tile=120,
    run=30,
    hit=12,
    heap=40,
)
#: A query and each of its columns; a list, a block of it and each test of that; a row that waits.
L2_PREFIX = _steps(1.0, build=40, query=500, column=80, list=300, block=50, test=2, waiting=15)
#: A query's column; a position of a dense vector, an entry of a list, and the ranking of a row.
WEIGHTED = _steps(1.0, build=40, column=35, dense=0.12, entry=1.3, rank=0.45)
#: A query's column, and an entry of a list.
CONTAINMENT = _steps(1.0, build=30, column=20, entry=2)
#: A row of 8-bit values, and each of them.
BYTES = _steps(1.0, build=2, row=4, byte=0.02)
#: A box or a lane, and each of its axes.
KD_TREE = _steps(1.0, build=100, lane=0.6, axis=0.03)


def pair_steps(metric: Metric, points: Points) -> float:
    """Give the steps to verify one candidate."""
    return VERIFYING.scale * metric.pair_cost(points)
