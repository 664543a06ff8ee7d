"""Kreĭn-LSH, an asymmetric hash for mutual information loss."""
