"""Slow and plain answers to compare with, and rows to try them on."""

import numpy as np
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist


def span(first, last):
    """Give the integers from ``first`` to ``last``, both included."""
    return range(first, last + 1)


def as_matrix(sets, width=None):
    """Give a CSR matrix with a one for each member of each collection of integers."""
    columns = [np.array(list(s) if isinstance(s, set) else s, dtype=np.int64) for s in sets]
    starts, columns = np.cumsum([0, *map(len, columns)]), np.concatenate(columns)
    shape = (len(sets), width or int(columns.max(initial=0)) + 1)
    matrix = sparse.csr_matrix((np.ones(len(columns)), columns, starts), shape=shape)
    matrix.sum_duplicates()
    matrix.data[:] = 1
    return matrix


def dense(X):
    return X.toarray() if sparse.issparse(X) else np.asarray(X)


def true_distances(queries, rows, metric="jaccard"):
    """Give Hamming distances from SciPy, and Jaccard ones from a product of matrices."""
    if metric == "hamming":
        return cdist(dense(queries), dense(rows), "hamming")
    left, right = (sparse.csr_matrix(side != 0).astype(np.int64) for side in (queries, rows))
    both = (left @ right.T).toarray()
    union = np.diff(left.indptr)[:, None] + np.diff(right.indptr) - both
    return (union - both) / np.maximum(union, 1)


def true_neighbours(distances, k, skip_self=False):
    """Give the k least distances of each row and their columns; ties go to the lower column."""
    if skip_self:
        distances = np.where(np.eye(len(distances), dtype=bool), np.inf, distances)
    indices = np.argsort(distances, axis=1, kind="stable")[:, :k]
    return np.take_along_axis(distances, indices, axis=1), indices


def true_within(distances, radius, skip_self=False):
    """List the columns within the radius for each row, in order of distance and then of column."""
    ordered, indices = true_neighbours(distances, distances.shape[1] - skip_self, skip_self)
    return [i[d <= radius + 1e-12].tolist() for d, i in zip(ordered, indices, strict=True)]


def plain_leaders(similarity, linked, linkage):
    """Give the first row of each row's cluster, from the matrix of linked pairs."""
    leaders = np.arange(len(linked))
    for row in range(len(linked)):
        earlier = np.flatnonzero(linked[:row, row])
        kept = earlier[leaders[earlier] == earlier]
        if linkage == "connected" and len(earlier):
            leaders[np.isin(leaders, [row, *leaders[earlier]])] = leaders[earlier].min()
        elif len(kept):
            leaders[row] = kept[np.argmax(similarity[kept, row])]
    return leaders


def filled_forms(n_rows, n_forms=1):
    """Give forms in turn: 40 fixed elements, of which all forms share 30, and one that is new."""
    rows = np.arange(n_rows)[:, None]
    fixed = np.arange(40) + (np.arange(40) >= 30) * (rows % n_forms) * 10
    return as_matrix(np.hstack([fixed, 40 + 10 * n_forms + rows]))


def crowded_sets(n_rows, seed=0, shuffle=True):
    """Give runs of up to 100 edits of a form. A form is new, or an edit of the one before."""
    rng, sets = np.random.default_rng(seed), []

    def edited(form, n_edits):
        form = form.copy()
        form[rng.integers(40, size=n_edits)] = rng.integers(10**4, size=n_edits)
        return form

    form = np.arange(40)
    while len(sets) < n_rows:
        form, most = edited(form, rng.choice([3, 5, 200])), rng.choice([2, 3, 6])
        sets += [edited(form, rng.integers(most)) for _ in range(rng.choice([1, 2, 10, 30, 100]))]
    return as_matrix(sets, 10**4)[rng.permutation(n_rows) if shuffle else np.arange(n_rows)]


def clustered_sets(n_rows, seed=0, width=4000, size=40, family=12):
    """Give sets in families: each is its family's ancestor with up to half of it redrawn."""
    rng = np.random.default_rng(seed)
    ancestors = rng.integers(width, size=(n_rows // family + 1, size))
    members = ancestors[rng.integers(len(ancestors), size=n_rows)]
    redrawn = rng.random(members.shape) < rng.uniform(0, 0.5, (n_rows, 1))
    return as_matrix(np.where(redrawn, rng.integers(width, size=members.shape), members), width)


def skewed_sets(n_rows, seed=0, width=3000, mean_size=8):
    """Give sets like shopping baskets: of any size, with a few common columns and many rare."""
    rng = np.random.default_rng(seed)
    sizes = rng.geometric(1 / mean_size, n_rows) - 1
    return as_matrix([(width ** rng.random(size)).astype(int) - 1 for size in sizes], width)


@st.composite
def awkward_rows(draw, n_rows=None, n_values=1):
    """Draw a dense table that is rich in ties, copies, and empty and full rows."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_rows = draw(st.integers(2, 40) if n_rows is None else n_rows)
    width = draw(st.sampled_from([1, 2, 3, 7, 8, 9, 17, 70]))
    densities = rng.choice([0, 0.05, 0.3, 0.6, 0.95, 1], size=draw(st.integers(1, 4)))
    present = rng.random((n_rows, width)) < rng.choice(densities, size=(n_rows, 1))
    table = present * rng.integers(1, n_values + 1, size=present.shape)
    return table[rng.integers(n_rows, size=n_rows)] if draw(st.booleans()) else table
