"""The neighbour graph of all rows: overlapping cells, then NN-descent."""
