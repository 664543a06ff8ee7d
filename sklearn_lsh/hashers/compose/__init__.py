"""Hashers made of others: LSH-preserving functions, products and mixtures."""
