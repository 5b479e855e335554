"""From read counts to expression, by GTEx's recipe."""
