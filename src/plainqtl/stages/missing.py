"""`--missing impute`: fill a fit's missing values, after the transform and before the model."""

from plainqtl.models.fit import Fit
from plainqtl.runtime.log import log
from plainqtl.stages.common import Job
from plainqtl.stages.screen_genes import mean_filled


def fill_missing(fit: Fit, job: Job) -> None:
    """Set `fit.values` wherever `fit.imputed`, in place."""
    if (genes := fit.imputed.any(axis=1)).any():
        log.warning("%d missing values in %d genes are imputed.", fit.imputed.sum(), genes.sum())
        fit.values[genes] = mean_filled(fit.values[genes])
