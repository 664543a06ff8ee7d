"""Fast similarity search with locality-sensitive hashing, as scikit-learn estimators."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sklearn_lsh import metrics, theory
    from sklearn_lsh.compression._compressor import CategoryCompressor
    from sklearn_lsh.dedup._deduplicator import Deduplicator
    from sklearn_lsh.hashers._bit_sampling import HammingLSH
    from sklearn_lsh.hashers._set_similarity import SetSimilarityLSH
    from sklearn_lsh.hashers._sparsehash import SparseHashTransformer
    from sklearn_lsh.hashers.compose._amplified import AmplifiedLSH
    from sklearn_lsh.hashers.compose._mixture import MixtureLSH
    from sklearn_lsh.hashers.compose._product import ProductLSH
    from sklearn_lsh.hashers.krein._mil import KreinMILTransformer
    from sklearn_lsh.hashers.minhash._minhash import MinHashTransformer
    from sklearn_lsh.hashers.projection._hellinger import HellingerLSH
    from sklearn_lsh.hashers.projection._p_stable import EuclideanLSH
    from sklearn_lsh.hashers.projection._simhash import CosineLSH
    from sklearn_lsh.metrics import FDivergence
    from sklearn_lsh.neighbors._classifier import LSHNeighborsClassifier
    from sklearn_lsh.neighbors._neighbors import LSHNeighbors
    from sklearn_lsh.neighbors._regressor import LSHNeighborsRegressor
    from sklearn_lsh.persistence._files import load, save
    from sklearn_lsh.text._vectorizer import ShingleVectorizer

__version__ = "0.1.0"

__all__ = [
    "AmplifiedLSH",
    "CategoryCompressor",
    "CosineLSH",
    "Deduplicator",
    "EuclideanLSH",
    "FDivergence",
    "HammingLSH",
    "HellingerLSH",
    "KreinMILTransformer",
    "LSHNeighbors",
    "LSHNeighborsClassifier",
    "LSHNeighborsRegressor",
    "MinHashTransformer",
    "MixtureLSH",
    "ProductLSH",
    "SetSimilarityLSH",
    "ShingleVectorizer",
    "SparseHashTransformer",
    "load",
    "metrics",
    "save",
    "theory",
]

#: The module of each name. It is imported on first use, so that the command starts at once.
_HOMES = {
    "AmplifiedLSH": "hashers.compose._amplified",
    "CategoryCompressor": "compression._compressor",
    "CosineLSH": "hashers.projection._simhash",
    "Deduplicator": "dedup._deduplicator",
    "EuclideanLSH": "hashers.projection._p_stable",
    "FDivergence": "metrics",
    "HammingLSH": "hashers._bit_sampling",
    "HellingerLSH": "hashers.projection._hellinger",
    "KreinMILTransformer": "hashers.krein._mil",
    "LSHNeighbors": "neighbors._neighbors",
    "LSHNeighborsClassifier": "neighbors._classifier",
    "LSHNeighborsRegressor": "neighbors._regressor",
    "MinHashTransformer": "hashers.minhash._minhash",
    "MixtureLSH": "hashers.compose._mixture",
    "ProductLSH": "hashers.compose._product",
    "SetSimilarityLSH": "hashers._set_similarity",
    "ShingleVectorizer": "text._vectorizer",
    "SparseHashTransformer": "hashers._sparsehash",
    "load": "persistence._files",
    "save": "persistence._files",
}

if not TYPE_CHECKING:  # A type checker would otherwise accept any name.

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f"{__name__}.{_HOMES.get(name, name)}")
        globals()[name] = getattr(module, name) if name in _HOMES else module
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
