"""Partial correlations of some genes in several conditions, and where those differ."""
