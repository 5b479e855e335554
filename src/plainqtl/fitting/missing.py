"""`--missing impute`: fill a design's missing values, after the transform and before the model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plainqtl.errors import some
from plainqtl.fitting.design import Design
from plainqtl.fitting.screening import FEWEST_OBSERVED
from plainqtl.fitting.settings import CORRECTED
from plainqtl.imputation.complete import complete
from plainqtl.imputation.settings import ImputeSettings
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool


def with_gaps_filled(design: Design, pool: Pool) -> Design:
    """A gene is filled from the covariates and from other chromosomes, whatever `--leave-out` says.

    A value predicted from a neighbour would hold that neighbour's eQTL.
    """
    shares = design.imputed.mean(axis=1)
    if not shares.any():
        return design
    log.warning(
        f"{design.imputed.sum()} missing values in {np.count_nonzero(shares)} genes are imputed. "
        "They hold no eQTL, so a gene loses power with its missing share (here up to "
        f"{shares.max():.0%}). Its slopes and their errors are corrected for them."
    )
    usable = design.genes.usable
    warn_of_sparse_samples(design.imputed[usable], design.samples)
    chromosomes = design.genes.chromosome_codes[usable]
    if len(np.unique(chromosomes)) == 1:
        log.warning(
            "All genes are on one chromosome, so only the covariates can help to fill them."
        )
    filled = design.values[usable]
    settings = ImputeSettings(leave_out="chromosome")
    account = complete(filled, chromosomes, settings, design.settings.fit_seed, pool, design.basis)
    values = design.values.copy()
    values[usable] = filled
    return replace(design, values=values, provenance=replace(design.provenance, imputation=account))


def warn_of_shrunk_slopes(design: Design) -> None:
    """An older fit keeps its scale, so that all that is ever made from it agrees."""
    count = np.count_nonzero(design.genes.imputed_counts)
    if count and design.settings.imputed_slopes != CORRECTED:
        log.warning(
            f"This fit is from an earlier release, so the slopes and errors of its {count:,} "
            "partly imputed genes are too small by about their missing share, here as in its other "
            "results. To correct them, run again from the expression."
        )


def warn_of_sparse_samples(missing: np.ndarray, samples: Sequence[str]) -> None:
    sparse = missing.mean(axis=0) > 1 - FEWEST_OBSERVED
    if sparse.any():
        log.warning(
            f"{sparse.sum()} samples lack most of their values, and are filled all the same: "
            f"{some(np.array(samples)[sparse])}. --samples can leave them out."
        )
