"""The search methods, each with its structure, its kernels and its cost."""
