"""`fold-change`: by how much an allele changes expression, from read counts."""
