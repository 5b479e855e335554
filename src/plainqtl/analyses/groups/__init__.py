"""One test for each group of phenotypes, such as the introns of a gene."""
