"""`coloc`: whether an eQTL and a GWAS signal have the same causal variant."""
