"""An index through any sequence of changes, against brute force."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lsh import LSHNeighbors, load, save
from sklearn_lsh.neighbors import _segments
from sklearn_lsh.persistence import _container
from tests.families import assert_same_answers, families, jaccard

POOL = families(120, n_families=6, n_features=300)
DISTANCES = jaccard(POOL, POOL)
BATCHES = st.lists(st.integers(0, 119), min_size=1, max_size=40)
PLANS = [{"recall": 1.0}, {"K": 2, "L": 3}, {"algorithm": "sketch"}, {"K": 1, "radius": 0.5}]


class Lifetime(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.patch = tempfile.TemporaryDirectory(), pytest.MonkeyPatch()
        # Small indexes then have the many segments and mapped arrays of large ones.
        self.patch.setattr(_segments, "_TINY", 2)
        self.patch.setattr(_segments, "SMALL", 4)
        self.patch.setattr(_container, "LEAST_MAPPED", 1)

    def teardown(self):
        self.patch.undo()
        self.index = None
        self.folder.cleanup()

    def fit(self, rows):
        return LSHNeighbors(2, random_state=0, **self.plan).fit(POOL[rows])

    @initialize(plan=st.sampled_from(PLANS), rows=BATCHES)
    def start(self, plan, rows):
        self.plan, self.rows, self.removed = plan, list(rows), set()
        self.index = self.fit(rows)

    @rule(rows=BATCHES, dense=st.booleans())
    def add(self, rows, dense):
        self.index.partial_fit(POOL[rows].toarray() if dense else POOL[rows])
        self.rows += rows

    @rule(picks=st.lists(st.integers(0, 10_000), max_size=20))
    def remove(self, picks):
        numbers = [pick % len(self.rows) for pick in picks]
        self.index.remove(numbers)
        self.removed.update(numbers)

    @rule(rows=BATCHES, n_removed=st.integers(0, 5))
    def merge(self, rows, n_removed):
        removed = range(min(n_removed, len(rows)))
        self.index.merge(self.fit(rows).remove(removed))
        self.removed.update(len(self.rows) + row for row in removed)
        self.rows += rows

    @rule(how=st.sampled_from(["read", "mapped", "pickled"]))
    def save_and_load(self, how):
        before = self.index
        if how == "pickled":
            self.index = pickle.loads(pickle.dumps(before))
        else:
            path = Path(tempfile.mkdtemp(dir=self.folder.name), "index.lsh")
            save(before, path)
            self.index = load(path, mmap=how == "mapped")
        if len(self.rows) - len(self.removed) >= 2:
            assert_same_answers(self.index, before, POOL[::9])

    @rule(queries=st.none() | BATCHES, k=st.integers(1, 12), radius=st.sampled_from([0, 0.4, 1]))
    def query(self, queries, k, radius):
        true = DISTANCES[np.ix_(queries or self.rows, self.rows)]
        true[:, list(self.removed)] = np.inf
        if queries is None:
            np.fill_diagonal(true, np.inf)
        X, is_exact = queries and POOL[queries], self.index.algorithm_ == "exact"
        found = self.index.radius_neighbors_graph(X, radius).toarray() > 0
        inside = true <= radius + 1e-12
        assert not (found & ~inside).any()
        assert found[inside if is_exact else true == 0].all()  # Equal rows always collide.

        if k > len(self.rows) - len(self.removed) - (queries is None):
            with pytest.raises(ValueError, match="n_neighbors"):
                self.index.kneighbors(X, k)
            return
        distances, indices = self.index.kneighbors(X, k)
        assert_allclose(distances, np.take_along_axis(true, indices, axis=1))
        assert_array_equal(np.lexsort((indices, distances)), np.indices(indices.shape)[1])
        assert np.diff(np.sort(indices)).all()
        if is_exact:
            assert_array_equal(indices, np.argsort(true, axis=1, kind="stable")[:, :k])

    @invariant()
    def rows_keep_their_numbers(self):
        assert self.index.n_samples_fit_ == len(self.rows)


Lifetime.TestCase.settings = settings(stateful_step_count=14)
TestLifetime = Lifetime.TestCase
