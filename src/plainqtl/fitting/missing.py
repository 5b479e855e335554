"""`--missing impute`: fill a fit's missing values, after the transform and before the model."""

from collections.abc import Sequence

import numpy as np

from plainqtl.errors import some
from plainqtl.fitting.fit import Fit
from plainqtl.fitting.screen_genes import FEWEST_OBSERVED
from plainqtl.imputation.complete import complete
from plainqtl.imputation.settings import ImputeSettings
from plainqtl.pipeline.job import Job
from plainqtl.runtime.log import log


def fill_missing(fit: Fit, job: Job) -> None:
    """Set `fit.values` wherever `fit.imputed`, in place, and record how in `fit.report`.

    A gene is filled from the covariates and from other chromosomes, whatever `--leave-out` says:
    a value predicted from a neighbour would hold that neighbour's eQTL.
    """
    shares = fit.imputed.mean(axis=1)
    if not shares.any():
        return
    log.warning(
        "%d missing values in %d genes are imputed. They hold no eQTL, so a gene's slopes and "
        "their errors shrink by about its missing share (here up to %.0f%%).",
        fit.imputed.sum(), np.count_nonzero(shares), 100 * shares.max(),
    )  # fmt: skip
    warn_of_sparse_samples(fit.imputed[fit.usable], fit.samples)
    values, chromosomes = fit.values[fit.usable], fit.chromosomes[0][fit.usable]
    if len(np.unique(chromosomes)) == 1:
        log.warning(
            "All genes are on one chromosome, so only the covariates can help to fill them."
        )
    settings, seed = ImputeSettings(leave_out="chromosome"), fit.settings["fit_seed"]
    fit.report["imputation"] = complete(values, chromosomes, settings, seed, job.pool, fit.basis)
    fit.values[fit.usable] = values


def warn_of_sparse_samples(missing: np.ndarray, samples: Sequence[str]) -> None:
    if (sparse := missing.mean(axis=0) > 1 - FEWEST_OBSERVED).any():
        log.warning(
            "%d samples lack most of their values, and are filled all the same: %s. "
            "--samples can leave them out.", sparse.sum(), some(np.array(samples)[sparse]),
        )  # fmt: skip
