"""Requests, chunks, resuming and merging: the same for every analysis."""
