"""Stored tables and sketches, which spare a loaded index the hashing of its rows.

A cache names its ``kind``. Give a layout a new name whenever its meaning changes: a cache of an
unknown kind is ignored, and the finder is built from the rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_lsh._utils.rows import frozen
from sklearn_lsh._utils.state import confirm, require, stored_array
from sklearn_lsh.index._bundles import LANES, STRIDE
from sklearn_lsh.index._sketches import Cells
from sklearn_lsh.index._tables import Tables
from sklearn_lsh.metrics._base import Metric, Points
from sklearn_lsh.neighbors._plan import Plan
from sklearn_lsh.neighbors.finders._finder import Finder
from sklearn_lsh.neighbors.finders._sketch_finder import SketchFinder
from sklearn_lsh.neighbors.finders._table_finder import TableFinder

_TABLES, _CELLS = "tables-1", "cells-1"
_MOST_LEVELS = 2**24

Builder = Callable[[Metric, Points], Finder]


def cache_of(finder: Finder | None) -> dict[str, Any] | None:
    """Give a finder's arrays, or None if it has to be built again."""
    if type(finder) is TableFinder:
        return {"kind": _TABLES, "entries": finder.tables.entries, "words": finder.words}
    if type(finder) is SketchFinder:
        return {"kind": _CELLS, **finder.cells._asdict()}
    return None


def finder_from(cache: dict[str, Any], plan: Plan, n_rows: int) -> Builder | None:
    """Check a cache, and give what turns it into a finder, or None if it is of no use."""
    if cache.get("kind") == _TABLES and plan.algorithm == "tables":
        # Any bits will do in these two: the kernels clamp the row numbers that they read.
        entries = stored_array(cache["entries"], "entries", np.uint64, plan.L, n_rows)
        words = stored_array(cache["words"], "words", np.uint64, n_rows * plan.filtered, STRIDE)
        return lambda metric, points: TableFinder(metric, points, plan, Tables(entries), words)
    if cache.get("kind") == _CELLS and plan.algorithm == "sketch":
        assert plan.coder
        cells = _read_cells(cache, n_rows, -(-plan.coder.n_hashes // (64 * STRIDE)) * STRIDE)
        return lambda metric, points: SketchFinder(metric, points, plan, cells)
    return None


def _read_cells(cache: dict[str, Any], n_rows: int, n_words: int) -> Cells:
    for name in set(Cells._fields) - {"words"}:
        confirm(cache[name])
    words = stored_array(cache["words"], "words", np.uint64, -(-n_rows // LANES), n_words, LANES)
    centres = stored_array(cache["centres"], "centres", np.uint64, None, n_words)
    rows = stored_array(cache["rows"], "rows", np.int64, n_rows)
    starts = stored_array(cache["starts"], "starts", np.int64, len(centres) + 1)
    levels = stored_array(cache["levels"], "levels", np.int32, None, 64 * n_words + 1)
    scales = stored_array(cache["scales"], "scales", np.int64, len(centres))
    spans = len(centres) and starts[0] == 0 and starts[-1] == n_rows
    require(spans and (starts[1:] >= starts[:-1]).all(), "the cells do not cover the sketches")
    require(_within(rows, n_rows) and np.bincount(rows, minlength=n_rows).all(), "a cell is wrong")
    require(_within(scales, len(levels)) and _within(levels, _MOST_LEVELS), "a level is wrong")
    return Cells(*map(frozen, (words, rows, starts, centres, levels, scales)))


def _within(values: np.ndarray, end: int) -> bool:
    return bool(values.min(initial=0) >= 0 and values.max(initial=-1) < end)
