"""LSH tables: their buckets, their search, and the choice of K and L."""
