#!/usr/bin/env bash
# One tissue on SLURM: the fit, an array of chunks, then the FDR. sbatch reads your account and
# partition from SBATCH_ACCOUNT and SBATCH_PARTITION.
set -euo pipefail
if (($# != 5)); then
    echo "usage: $0 GENOTYPES EXPRESSION COVARIATES OUT CHUNKS" >&2
    exit 2
fi
export GENOTYPES=$1 EXPRESSION=$2 COVARIATES=$3 OUT=$4 CHUNKS=$5
mkdir -p "$OUT/logs"

submit() {
    sbatch --parsable --export=ALL --cpus-per-task=2 --mem=4G --time=30 --kill-on-invalid-dep=yes \
        --output="$OUT/logs/%x-%j.log" "$@" | cut -d';' -f1
}

# The single quotes leave each variable for the job to fill in.
fit=$(submit --job-name=fit --wrap='plainqtl fit-covariates --genotypes "$GENOTYPES" \
    --expression "$EXPRESSION" --covariates "$COVARIATES" --out "$OUT/work/fit.parquet"')
scan=$(submit --job-name=scan --dependency="afterok:$fit" --array="1-$CHUNKS" --wrap='plainqtl run \
    --genotypes "$GENOTYPES" --fit "$OUT/work/fit.parquet" --chunk "$SLURM_ARRAY_TASK_ID/$CHUNKS" \
    --out "$OUT/work/$SLURM_ARRAY_TASK_ID-of-$CHUNKS"')
adjust=$(submit --job-name=adjust --dependency="afterok:$scan" --wrap='plainqtl adjust \
    --fit "$OUT/work/fit.parquet" "$OUT"/work/*-of-"$CHUNKS" --out "$OUT"')
echo "Submitted the fit ($fit), the chunks ($scan) and adjust ($adjust)."
