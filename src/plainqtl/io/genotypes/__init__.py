"""Genotype readers: one per format, all yielding the same block type."""
