"""Cohorts whose true eQTLs are known."""
