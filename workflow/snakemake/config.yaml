# Runs on testdata/ from the top of the repository. Copy it, and put in your own files.
genotypes: testdata/genotypes.vcf.gz  # or a list, one file for each chromosome
tissues:
  demo:
    expression: testdata/expression.bed.gz
    covariates: testdata/covariates.tsv  # optional; may be a list
chunks: 3
out: build/snakemake

fit_flags: ""     # of fit-covariates, such as "--genotype-pcs 5"
scan_flags: ""    # of run, such as "--maf 0.05"
adjust_flags: ""  # such as "--fdr 0.1"

# Enough for 700 samples and 25,000 genes. Memory and time grow with each retry.
resources:
  threads: 2
  fit_mb: 4000
  fit_minutes: 15
  scan_mb: 4000
  scan_minutes: 30
  adjust_mb: 4000
  adjust_minutes: 15
