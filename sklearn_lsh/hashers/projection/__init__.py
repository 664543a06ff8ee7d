"""Random projections: SimHash, and p-stable hashing of vectors and of distributions."""
