"""Benchmarks against other packages. Run ``python -m benchmarks --help``."""
