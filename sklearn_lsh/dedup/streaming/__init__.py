"""Deduplication of files that need not fit in memory: the job behind ``sklearn-lsh dedupe``."""
