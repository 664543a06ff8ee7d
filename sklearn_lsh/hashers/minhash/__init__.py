"""MinHash: classic, one permutation, and weighted (DartMinHash)."""
