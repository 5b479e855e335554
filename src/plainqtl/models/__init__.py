"""Models of hidden confounders. A new one is a module with `learn`, and a line in `registry`."""
