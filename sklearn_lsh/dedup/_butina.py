"""Taylor-Butina clustering, or sphere exclusion from the rows with the most neighbours.

One search counts the neighbours of every row, and another lists those of the centres. No list of
all the pairs is held.
"""

import numpy as np

from sklearn_lsh._utils.blocks import Runner, even_blocks, weighted_blocks
from sklearn_lsh._utils.rows import starts_of
from sklearn_lsh.dedup._connected_components import Links
from sklearn_lsh.index._answers import Request
from sklearn_lsh.index._index import Index
from sklearn_lsh.neighbors._segment_search import search
from sklearn_lsh.neighbors._segments import Collection

#: The most pairs in one answer, and those that are listed before it is known if they are needed.
_MOST_PAIRS, _PAIRS_AHEAD = 2**27, 2**16
#: More parts, or smaller ones, cost more for each query than they save.
_N_PARTS, _LEAST_PART = 4, 2**14


def butina(
    collection: Collection, copies: np.ndarray, ranks: np.ndarray, request: Request, runner: Runner
) -> tuple[np.ndarray, Links]:
    """Give each row's centre, and a link from each other row to its own.

    A row counts as ``copies`` neighbours. Of two with as many, the higher rank goes first.
    """
    n_rows = len(collection)
    sizes, counts = _count_neighbours(collection, copies, request, runner)
    order = np.lexsort((ranks, counts))[::-1]
    order = order[sizes[order] > 1]
    centres, similarity = np.full(n_rows, -1), np.zeros(n_rows)
    for block in weighted_blocks(starts_of(sizes[order]), _PAIRS_AHEAD, 32):
        if not len(free := order[block][centres[order[block]] < 0]):
            continue
        asked = np.sort(free)
        pairs, distances, _ = search(
            collection, collection.take(asked), request, runner.quiet, False
        )
        for at, row in zip(asked.searchsorted(free).tolist(), free.tolist(), strict=True):
            if centres[row] < 0:
                own = slice(pairs.starts[at], pairs.starts[at + 1])
                is_free = centres[pairs.rows[own]] < 0
                members = pairs.rows[own][is_free]
                centres[members], similarity[members] = row, 1 - distances[own][is_free]
                centres[row] = row
    rows = np.arange(n_rows)
    centres = np.where(centres < 0, rows, centres)
    return centres, Links.between(centres, rows, similarity).take(centres != rows)


def _count_neighbours(
    collection: Collection, copies: np.ndarray, request: Request, runner: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """Count each row's neighbours, without and with their copies.

    A part of the rows is searched only for its own and later ones, as a pair counts for both.
    """
    n_rows = len(collection)
    sizes, counts = np.zeros((2, n_rows), dtype=np.int64)

    def count(part: slice) -> None:
        rows = collection.take(np.arange(part.start, part.stop))
        index = Index.build(collection.metric, rows, collection.plan, runner.quiet)
        for block in even_blocks(n_rows - part.start, min(2048, _MOST_PAIRS / len(rows))):
            numbers = part.start + np.arange(block.start, block.stop)
            pairs = index.search(collection.take(numbers), request, runner.quiet).pairs
            sizes[numbers] += pairs.sizes
            counts[numbers] += np.diff(starts_of(copies[part][pairs.rows])[pairs.starts])
            first = pairs.starts[numbers.searchsorted(part.stop)]
            met, weights = pairs.rows[first:], copies[numbers][pairs.queries[first:]]
            sizes[part] += np.bincount(met, minlength=len(rows))
            counts[part] += np.bincount(met, weights, len(rows)).astype(np.int64)

    parts = even_blocks(n_rows, max(_LEAST_PART, n_rows // _N_PARTS + 1))
    Runner(1, runner.verbose).map(count, parts, "Counting neighbours")
    return sizes, counts
