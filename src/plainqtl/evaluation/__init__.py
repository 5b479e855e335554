"""The blind benchmark of the co-expression models."""
