# Needs snakemake-executor-plugin-slurm. Uncomment what your cluster asks for.
executor: slurm
jobs: 200
retries: 2
latency-wait: 60
rerun-incomplete: true
# default-resources:
#   slurm_account: my-account
#   slurm_partition: short
