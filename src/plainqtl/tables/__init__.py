"""The text tables that users bring: expression, counts, covariates, annotations and samples."""
