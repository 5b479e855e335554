"""Each gene against the variants of the other chromosomes."""
