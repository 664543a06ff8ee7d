"""Random projections: SimHash, and p-stable hashing of vectors and of distributions."""

# A stored class is found by name among the imported modules.
from sklearn_lsh.hashers.projection import _sign_sketch  # noqa: F401
