"""Fast similarity search with locality-sensitive hashing, as scikit-learn estimators."""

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
from sklearn_lsh.neighbors._neighbors import LSHNeighbors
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
