"""The scans along a chromosome, with their kernels."""
