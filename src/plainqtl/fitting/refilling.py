"""Fill a fit's gaps anew, from the covariates alone.

A value that was filled from other chromosomes holds their genes' cis-eQTLs. That is harmless in
cis, but in trans it would pass for an effect on the filled gene.
"""

from dataclasses import replace

import numpy as np

from plainqtl.fitting.fit import Fit
from plainqtl.fitting.slope_shares import with_shares_under
from plainqtl.imputation.gaps import batches, solve
from plainqtl.runtime.pool import Pool
from plainqtl.stats.projection import project

_RIDGE = 1e-9  # for a covariate that varies only among a gene's gaps


def with_covariate_fills(fit: Fit, pool: Pool) -> Fit:
    """Each gap gets what a regression on the gene's observed samples predicts."""
    design = fit.design
    if not design.imputed.any():
        return fit
    identity = np.eye(len(fit.samples))
    filler = project(identity, fit.basis) + _RIDGE * identity  # H
    values = design.values.copy()
    for rows, gaps in batches(design.imputed):
        observed = np.where(design.imputed[rows[:, 0]], np.nan, values[rows[:, 0]])
        means = np.nanmean(observed, axis=1, keepdims=True)
        residuals = project(np.nan_to_num(observed - means), fit.basis)
        at_gaps = np.take_along_axis(residuals, gaps, axis=1)
        values[rows, gaps] = means - solve(filler[gaps[:, :, None], gaps[:, None]], at_gaps)
    refilled = replace(fit, design=replace(design, values=values))
    return with_shares_under(refilled, lambda codes: [filler] * len(codes), pool)
