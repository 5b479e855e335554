"""Several runs, or runs and published tables: chosen pairs in each, and replication."""
