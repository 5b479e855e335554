"""The main analysis: every pair in each gene's window, its null, and the eGenes."""
