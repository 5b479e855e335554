"""From a design to a fit: add ancestry, fill the gaps, and learn each gene's confounders."""

from dataclasses import replace

import numpy as np

from plainqtl.fitting.adjusted import with_hollows_covered
from plainqtl.fitting.ancestry import with_ancestry
from plainqtl.fitting.design import Design
from plainqtl.fitting.fit import Fit
from plainqtl.fitting.genes import CONSTANT
from plainqtl.fitting.missing import with_gaps_filled
from plainqtl.fitting.screening import EXPLAINED_GENE
from plainqtl.fitting.slope_shares import with_slope_shares
from plainqtl.genotypes.source import Genotypes
from plainqtl.models.protocol import Confounders, Training
from plainqtl.models.validation import choose_size
from plainqtl.runtime.log import log, recorded_warnings, timed
from plainqtl.runtime.pool import Pool, row_spans
from plainqtl.settings import flag

_COUNTS = ("clusters", "factors", "steps")  # what the log says of a model, where it has them


def learn_fit(
    design: Design, genotypes: Genotypes | None, pool: Pool, always_cover: bool = False
) -> Fit:
    """With `always_cover`, directions without variance become covariates even without a model."""
    with timed("The fit"), recorded_warnings() as warnings:
        if genotypes and design.settings.genotype_pcs:
            design = with_ancestry(design, genotypes, pool)
        design = with_gaps_filled(design, pool)
        spreads = [
            design.values[rows].std(axis=1, ddof=1) for rows in row_spans(design.values.shape)
        ]
        sd = np.where(design.genes.usable, np.concatenate(spreads), np.nan)
        unadjusted = without_explained_genes(Fit(design, sd, Confounders()))
        unadjusted, training = _prepare_training(unadjusted, pool, always_cover)
        fit = _with_model(unadjusted, _learn(unadjusted, training, pool))
        fit = with_slope_shares(fit, pool)
    return replace(fit, design=fit.design.with_warnings(warnings))


def _prepare_training(unadjusted: Fit, pool: Pool, always_cover: bool) -> tuple[Fit, Training]:
    """The fit may gain covariates. Usually it does not, and the model reuses the spectrum."""
    training = _training(unadjusted)
    design = with_hollows_covered(unadjusted.design, training, pool, always_cover)
    if design is unadjusted.design:
        return unadjusted, training
    widened = without_explained_genes(replace(unadjusted, design=design))
    return widened, _training(widened)


def _training(unadjusted: Fit) -> Training:
    settings, usable = unadjusted.settings, unadjusted.genes.usable
    rows = unadjusted.residuals if usable.all() else unadjusted.residuals[usable]
    size = None if isinstance(settings.size, str) else settings.size
    return Training(rows, unadjusted.basis, size, settings.fit_seed)


def _learn(unadjusted: Fit, training: Training, pool: Pool) -> Confounders:
    settings, rows = unadjusted.settings, training.residuals
    model = settings.learner
    if isinstance(settings.size, str):  # auto
        size, errors = choose_size(model, training, pool, for_calling=True)
        log.info("Cross-validation chose %s %d.", flag(str(model.size)), size)
        learned = model.learn(training.sized(size), pool)
        tried = [{"size": size, "error": error} for size, error in errors.items()]
        learned = replace(learned, report=learned.report | {"cross_validation": tried})
    else:
        learned = model.learn(training, pool)
    if isinstance(settings.clusters, int) and settings.clusters > len(rows):
        log.warning("--clusters %d is more than the %d genes.", settings.clusters, len(rows))
    counts = [f"{learned.report[key]} {key}" for key in _COUNTS if key in learned.report]
    if counts:
        log.info("%s: %s.", settings.model, ", ".join(counts))
    return learned


def _with_model(unadjusted: Fit, learned: Confounders) -> Fit:
    """`learned` knows only the usable genes."""
    if learned.factors is not None:
        return without_explained_genes(replace(unadjusted, confounders=learned))
    if learned.covariance is None:
        return replace(unadjusted, confounders=learned)
    covariance = learned.covariance.among(unadjusted.genes.usable)
    return replace(unadjusted, confounders=replace(learned, covariance=covariance))


def without_explained_genes(fit: Fit) -> Fit:
    """Genotype components and factors can use up a gene, as covariates can."""
    variance_left = np.einsum("ij,ij->i", fit.residuals, fit.residuals) / len(fit.samples)
    explained = fit.genes.usable & (variance_left <= EXPLAINED_GENE)
    if not explained.any():
        return fit
    log.warning("%d genes are fully explained by the factors and are not tested.", explained.sum())
    genes = fit.genes.with_status(explained, CONSTANT)
    return replace(fit, design=replace(fit.design, genes=genes))
