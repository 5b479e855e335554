"""Readers of genotype files. They yield blocks of dosages, and know nothing of genes or scans."""
