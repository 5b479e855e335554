# Runs on testdata/ from the top of the repository. Copy it, and put in your own files.
# Only `genotypes` and `tissues` are needed. A key that is not described here is refused.
out: build/snakemake
genotypes: testdata/genotypes.vcf.gz  # a file, a PLINK prefix, or a list with one for each chromosome
tissues:
  demo:
    expression: testdata/expression.bed.gz
    covariates: testdata/covariates.tsv  # optional; may be a list
  # liver:
  #   counts: liver.gct.gz     # in place of `expression`; needs `genes`
  #   tpm: liver.tpm.gct.gz    # optional
  #   scan_flags: --maf 0.05
compare: false  # true: out/comparison.html, of all tissues

# `genotypes`, `covariates` and every key below may stand here, for all tissues, or under one tissue.
# A tissue's own value wins, but its flags are added to these, and its resources go key by key.
chunks: 3
# genes: gencode.gtf.gz        # the annotation: needed for `counts`, and gives genes their names
# samples: keep.txt
# sample_map: map.tsv
# kinship: cohort.kin0  # by default, it is estimated
# phenotype_groups: groups.tsv
# interaction: age.tsv  # or the name of a covariate

normalize_flags: ""  # such as "--min-reads 10"
fit_flags: ""        # of fit-covariates, such as "--genotype-pcs 5"
scan_flags: ""       # of run, such as "--maf 0.05"
adjust_flags: ""     # such as "--fdr 0.1"

# The follow-ups, which go into each tissue's folder.
# Each of the last four may have flags, as in `coloc_flags: --p12 5e-6`.
independent: false
fine_map: false
fold_change: false      # needs `counts`
predict_weights: false
coloc: {}               # such as {asthma: asthma.tsv.gz}
export: []  # such as [tensorqtl, gtex]; or, with flags, {gtex: --build b38}
plot: []    # gene ids or names

# These defaults are enough for 700 samples and 25,000 genes. Memory and time grow with each retry.
resources:
  threads: 2
  normalize_mb: 4000
  normalize_minutes: 15
  fit_mb: 4000
  fit_minutes: 15
  scan_mb: 4000
  scan_minutes: 30
  adjust_mb: 4000
  adjust_minutes: 15
  follow_up_mb: 4000
  follow_up_minutes: 30
