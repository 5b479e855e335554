"""The weighted gene test: a window's variants count by how likely each is to be causal."""
