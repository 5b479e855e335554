"""Filling missing expression values: one file per method, and the trial that chooses among them."""
