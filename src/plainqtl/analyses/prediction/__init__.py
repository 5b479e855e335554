"""`predict-weights`: predictors of expression from genotypes, for transcriptome-wide studies."""
