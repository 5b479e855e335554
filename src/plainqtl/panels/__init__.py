"""Choose a few genes to measure, and impute the others from them."""
