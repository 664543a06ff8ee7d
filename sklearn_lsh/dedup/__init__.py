"""Near-duplicate detection: the Deduplicator, its pairs and its clusters."""
