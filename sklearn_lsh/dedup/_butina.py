"""Taylor-Butina clustering, or sphere exclusion from the rows with the most neighbours.

One search counts the neighbours of every row, and another lists those of the centres. No list of
all the pairs is held.
"""

import numpy as np

from sklearn_lsh._utils.blocks import Runner, even_blocks, weighted_blocks
from sklearn_lsh._utils.rows import starts_of
from sklearn_lsh.dedup._connected_components import Links
from sklearn_lsh.index._answers import Request
from sklearn_lsh.neighbors._segment_search import search
from sklearn_lsh.neighbors._segments import Collection

#: The most pairs in one answer, and those that are listed before it is known if they are needed.
_MOST_PAIRS, _PAIRS_AHEAD = 2**27, 2**16


def butina(
    collection: Collection, copies: np.ndarray, ranks: np.ndarray, request: Request, runner: Runner
) -> tuple[np.ndarray, Links]:
    """Give each row's centre, and a link from each other row to its own.

    A row counts as ``copies`` neighbours. Of two with as many, the higher rank goes first.
    """
    n_rows = len(collection)

    def count(block: slice) -> tuple[np.ndarray, np.ndarray]:
        queries = collection.take(np.arange(block.start, block.stop))
        pairs = search(collection, queries, request, runner.quiet, False).pairs
        return pairs.sizes, np.diff(starts_of(copies[pairs.rows])[pairs.starts])

    blocks = even_blocks(n_rows, min(2048, _MOST_PAIRS / n_rows))
    counted = Runner(1, runner.verbose).map(count, blocks, "Counting neighbours")
    sizes, counts = map(np.concatenate, zip(*counted, strict=True))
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
