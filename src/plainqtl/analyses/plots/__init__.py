"""`plot`: a gene's locus and its expression by genotype, with what the follow-ups found."""
