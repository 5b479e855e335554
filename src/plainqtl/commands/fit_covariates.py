"""`fit-covariates`: check and join the inputs, then learn each gene's confounders."""

from pathlib import Path
from typing import Any

from plainqtl.fitting.designing import read_design
from plainqtl.fitting.learning import learn_fit
from plainqtl.fitting.settings import KinshipSettings, ModelSettings
from plainqtl.options import FIT_OPTIONS
from plainqtl.pipeline.job import start
from plainqtl.public import public
from plainqtl.settings import AUTO, Options, PathLike, Paths, TableLike, Tables, as_path, as_paths
from plainqtl.store.fit_file import FIT_KIND, fit_record, write_fit
from plainqtl.store.replacing import by_record


@public(FIT_OPTIONS)
def fit_covariates(
    *,
    expression: TableLike,
    out: PathLike,
    covariates: Tables | None = None,
    genotypes: Paths | None = None,
    **options: Any,
) -> Path:
    """Write the fit that `call_cis`, `calibrate_null` and `adjust` need, and return its path."""
    covariate_files = as_paths(covariates)
    genotype_files = as_paths(genotypes)
    inputs = [as_path(expression), *covariate_files, *genotype_files]
    with start(Options(options, FIT_OPTIONS), out, inputs, folder=False) as job:
        estimates_kinship = genotype_files and job.options[KinshipSettings].kinship == AUTO
        if not (job.options[ModelSettings].genotype_pcs or estimates_kinship):
            because = "on a fit that reads no variants: give it to the commands that test them"
            job.options.warn_unused("genotype_field", because=because)
        calls = job.open_genotypes(genotype_files) if genotype_files else None
        design = read_design(
            as_path(expression), covariate_files, calls, job.options, job.pool, job.warnings
        )
        job.space.claim(by_record(job.space.out, FIT_KIND, fit_record(design)))
        write_fit(job.staged, learn_fit(design, calls, job.pool))
        job.space.publish([job.staged])
    return Path(out)
