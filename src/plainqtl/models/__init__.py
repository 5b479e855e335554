"""Models of hidden confounders. `protocol` says what a new one holds, and `registry` lists it."""
