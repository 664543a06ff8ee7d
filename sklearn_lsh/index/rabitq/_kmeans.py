"""k-means (Lloyd), the coarse quantiser of the inverted file.

Distances are sums of squared differences, and not BLAS's products: they stay accurate in tight
clusters, and a row's do not depend on its batch.
"""

import numpy as np
from scipy import sparse

from sklearn_lsh._utils import simd
from sklearn_lsh._utils.blocks import Runner, even_blocks
from sklearn_lsh._utils.jit import kernel
from sklearn_lsh._utils.mixing import choose_rows
from sklearn_lsh._utils.rows import frozen
from sklearn_lsh._utils.simd_tables import multiply_add

_PANEL = 16
_ROUNDS = 3


@kernel
def _squared_distances(rows: np.ndarray, panels: np.ndarray, out: np.ndarray) -> None:
    """Compare four rows at a time with the centres ``panels[p, :, lane]``, in registers."""
    last = len(rows) - 1
    for number, panel in enumerate(panels):
        for i in range(0, len(rows), 4):
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            first, second, third, fourth = rows[i], rows[j], rows[k], rows[m]
            a = b = c = d = simd.splat(0, simd.load(panel, 0, _PANEL))
            for column in range(len(first)):
                centres = simd.load(panel, column * _PANEL, _PANEL)
                gap = centres - simd.splat(first[column], a)
                a = multiply_add(gap, gap, a)
                gap = centres - simd.splat(second[column], a)
                b = multiply_add(gap, gap, b)
                gap = centres - simd.splat(third[column], a)
                c = multiply_add(gap, gap, c)
                gap = centres - simd.splat(fourth[column], a)
                d = multiply_add(gap, gap, d)
            for row, sums in ((i, a), (j, b), (k, c), (m, d)):
                simd.store(out[row], number * _PANEL, sums)


class Centres:
    """The centres of the cells, laid out for comparing many rows with them."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = frozen(values)
        padded = np.pad(values, ((0, -len(values) % _PANEL), (0, 0)))
        self._panels = frozen(padded.reshape(-1, _PANEL, values.shape[1]).transpose(0, 2, 1))

    def __len__(self) -> int:
        return len(self.values)

    def squared_distances(self, rows: np.ndarray) -> np.ndarray:
        """Give the squared distance from each float32 row to each centre."""
        out = np.empty((len(rows), len(self._panels) * _PANEL), np.float32)
        for block in even_blocks(len(rows), max(2**16 // rows.shape[1] // 4, 1) * 4):  # In cache.
            _squared_distances(frozen(rows[block]), self._panels, out[block])
        return out[:, : len(self)]

    def nearest(self, rows: np.ndarray) -> np.ndarray:
        """Give each row's cell."""
        return self.squared_distances(rows).argmin(axis=1)

    @classmethod
    def train(cls, sample: np.ndarray, n_cells: int, runner: Runner) -> "Centres":
        """Find at most so many centres: one that no row chooses is dropped."""
        centres = cls(sample[choose_rows(0, "centres", len(sample), n_cells)])
        blocks = [sample[block] for block in even_blocks(len(sample), 1024)]
        runner = runner.quiet.for_size(sample.size * n_cells / 40)
        for _ in range(_ROUNDS):
            nearest = np.concatenate(runner.map(centres.nearest, blocks))
            _, cells, sizes = np.unique(nearest, return_inverse=True, return_counts=True)
            shares = (1 / sizes[cells]).astype(np.float32)
            centres = cls(sparse.csr_matrix((shares, (cells, np.arange(len(cells))))) @ sample)
        return centres
