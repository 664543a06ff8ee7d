"""``verbose`` shows a bar on every call that can take long, and its absence shows nothing."""

import numpy as np
import pytest

from sklearn_lsh import Deduplicator, LSHNeighbors, MinHashTransformer, ShingleVectorizer
from sklearn_lsh.metrics import pairwise_distances

X = np.random.default_rng(0).random((40, 30)) < 0.3
QUERIES = "kneighbors radius_neighbors kneighbors_graph radius_neighbors_graph transform score"


def on_fitted(kind, method, argument=X, **parameters):
    return lambda verbose: getattr(kind(**parameters).fit(X).set_params(verbose=verbose), method)(
        argument
    )


CALLS = {
    **{name: on_fitted(LSHNeighbors, name, radius=0.5) for name in QUERIES.split()},
    "search_stats": on_fitted(LSHNeighbors, "search_stats"),
    "fit tables": on_fitted(LSHNeighbors, "fit", K=2, L=4),
    "fit sketch": on_fitted(LSHNeighbors, "fit", algorithm="sketch"),
    "deduplicate": on_fitted(Deduplicator, "fit"),
    "deduplicate more": on_fitted(Deduplicator, "partial_fit", ~X),
    "estimate_distance": on_fitted(MinHashTransformer, "estimate_distance", X * 1, n_hashes=30),
    "collision_probability": on_fitted(MinHashTransformer, "collision_probability"),
    "shingle": lambda verbose: ShingleVectorizer(verbose=verbose).transform(["a b c d"]),
    "pairwise_distances": lambda verbose: pairwise_distances(X, verbose=verbose),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_bar_shows_if_verbose_and_only_then(name, capsys):
    CALLS[name](False)
    assert capsys.readouterr() == ("", "")
    CALLS[name](True)
    assert "100%" in capsys.readouterr().err
