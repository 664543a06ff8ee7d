"""Fewer categories, at the least loss of information about the label."""
