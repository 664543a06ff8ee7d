"""The search methods that miss nothing."""
