import numpy as np
import pandas as pd
import pytest

from sklearn_lsh.dask._candidates import pair_buckets
from sklearn_lsh.dask._exchange import pack
from sklearn_lsh.dask._planning import POSITION_BITS


@pytest.mark.parametrize("n_rows", [1, 40, 1500])
def test_rows_are_paired_only_if_both_halves_of_their_keys_agree(n_rows):
    rng = np.random.default_rng(0)
    upper, lower = (rng.integers(2**32, size=n, dtype=np.uint64) for n in (3, n_rows))
    keys = rng.choice(upper, (3, n_rows)) << np.uint64(32) | rng.choice(lower, (3, n_rows))
    bases, positions = np.arange(3) << POSITION_BITS, np.arange(n_rows)
    tags = np.arange(keys.size).reshape(keys.shape) << POSITION_BITS | positions
    frame = pd.concat([pack({0: (bases[part], keys[part], tags[part])}) for part in (2, 0, 1)])

    pairs, _ = pair_buckets(frame, np.inf)
    ids = (bases[:, None] + positions).ravel()
    expected = ids[np.argwhere(np.triu(keys.ravel()[:, None] == keys.ravel(), 1))]
    assert sorted(pairs["id"].tolist()) == expected.tolist()
