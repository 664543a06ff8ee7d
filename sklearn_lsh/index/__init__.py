"""Private structures over integer arrays. They know no metric."""
