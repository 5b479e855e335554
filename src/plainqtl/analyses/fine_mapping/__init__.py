"""`fine-map`: credible sets, and each variant's chance of being causal."""
