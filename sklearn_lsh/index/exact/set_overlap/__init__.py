"""Exact search among sets: prefix filtering, or a scan that counts overlaps."""
