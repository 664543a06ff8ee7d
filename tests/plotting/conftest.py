import numpy as np
import pytest


@pytest.fixture(scope="session")
def sets():
    """Give 60 sets in 12 families, as a dense mask."""
    rng = np.random.default_rng(0)
    return np.repeat(rng.random((12, 80)) < 0.3, 5, axis=0) ^ (rng.random((60, 80)) < 0.04)
