"""`fit-covariates`: check and join the inputs, then learn each gene's confounders."""

import re
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.errors import InputError, UsageError, some
from plainqtl.fitting import memory
from plainqtl.fitting.ancestry import ancestry_components
from plainqtl.fitting.cohort import independent_covariates, read_cohort
from plainqtl.fitting.fit import FEWEST_OTHER_GENES, USABLE, Fit, fewest_on_other_chromosomes
from plainqtl.fitting.missing import fill_missing
from plainqtl.fitting.screen_genes import (
    CONSTANT,
    EXPLAINED_GENE,
    screen_genes,
)
from plainqtl.fitting.settings import ModelSettings
from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import FEWEST_DEGREES_OF_FREEDOM
from plainqtl.models.inverses import make_decoys
from plainqtl.models.protocol import Confounders, Training
from plainqtl.models.registry import MODELS, Model
from plainqtl.models.validation import choose_size
from plainqtl.options import FIT_OPTIONS
from plainqtl.pipeline.job import Job, start
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.log import log, recorded_warnings, timed
from plainqtl.settings import AUTO, Options, PathLike, Paths, SeedSettings, as_paths, flag
from plainqtl.stats.projection import covariate_basis
from plainqtl.store import results, stored
from plainqtl.store.fit_file import fit_record, write_fit
from plainqtl.tables.covariates import Covariates
from plainqtl.tables.groups import read_groups
from plainqtl.tables.settings import CovariateSettings, SampleSettings
from plainqtl.variants.settings import FieldSettings
from plainqtl.version import __version__

_PEER_FACTOR = re.compile(r"InferredCov|peer", re.I)
_COUNTS = ("clusters", "factors", "steps")


def fit_covariates(
    *,
    expression: PathLike,
    out: PathLike,
    covariates: Paths | None = None,
    genotypes: Paths | None = None,
    **options: Any,
) -> Path:
    """Write the fit that `call_cis`, `calibrate_null` and `adjust` need, and return its path.

    `options` are the command's flags, with underscores for dashes.
    """
    known, calls = as_paths(covariates), as_paths(genotypes)
    with start(
        Options(options, FIT_OPTIONS), out, [Path(expression), *known, *calls], folder=False
    ) as job:
        field = job.options[FieldSettings].genotype_field
        source = Genotypes(calls, field, job.pool) if calls else None
        draft = draft_fit(Path(expression), known, source, job)
        results.require_replaceable(
            job.space.out, fit_record(draft) | {"kind": "fit"}, job.overwrite
        )
        write_fit(job.staged, complete_fit(draft, source, job))
        job.space.publish([job.staged])
    return Path(out)


def draft_fit(
    expression: Path, covariates: Sequence[Path], genotypes: Genotypes | None, job: Job
) -> Fit:
    """A fit with its identity but no model yet: all the checks, and none of the long work."""
    asked = job.options[ModelSettings]
    if asked.genotype_pcs and genotypes is None:
        raise UsageError("--genotype-pcs needs --genotypes.")
    cohort = read_cohort(expression, covariates, job.options, genotypes)
    data, known = cohort.expression, cohort.covariates
    transform = asked.transform
    if transform == "auto":
        transform = "none" if asked.model == "none" else "rank-normal"
    groups = read_groups(asked.phenotype_groups, data.genes, expression)
    basis = covariate_basis(known.values)[0]
    status = screen_genes(data, expression, basis, asked.missing, transform != "none", job.pool)
    imputed = np.isnan(data.values) & (status == USABLE)[:, None]
    genes = data.genes.drop(columns="bed_group").assign(
        group_id=groups, status=status, phenotype_sd=np.nan, n_imputed=imputed.sum(axis=1)
    )
    others = fewest_on_other_chromosomes(genes)
    settings = job.options.record(ModelSettings) | {
        "model": _choose_model(asked, others, known.names),
        "transform": transform,
        "phenotype_groups": asked.phenotype_groups is not None,
        "missing_covariates": job.options[CovariateSettings].missing_covariates,
        "fit_seed": job.options[SeedSettings].seed,
    }
    if len(data.samples) - len(basis) - asked.genotype_pcs - 1 < FEWEST_DEGREES_OF_FREEDOM:
        raise InputError(f"--genotype-pcs {asked.genotype_pcs} leaves too few degrees of freedom.")
    identity = stored.digest(
        __version__, settings, data.samples, genes.to_csv(index=False), data.values, known.values,
        genotypes.identity if genotypes and asked.genotype_pcs else None,
    )  # fmt: skip
    inputs = {
        "expression": str(expression),
        "covariates": list(map(str, covariates)),
        "phenotype_groups": asked.phenotype_groups and str(asked.phenotype_groups),
    } | job.options.record(SampleSettings, CovariateSettings)
    report = cohort.report | {"inputs": inputs, "warnings": list(job.warnings)}
    draft = Fit(
        identity,
        settings,
        genes,
        data.samples,
        data.values,
        imputed,
        known.names,
        known.values,
        {},
        report,
    )
    _require_predictors(draft)
    require_memory(memory.for_fit(draft, job.pool.threads), *memory.describe(draft))
    return draft


def _choose_model(asked: ModelSettings, others: int, covariates: list[str]) -> str:
    name: str = asked.model
    if name == "auto":
        name = "cmk" if others >= FEWEST_OTHER_GENES else "none"
        if name == "none":
            log.warning(
                "Using --model none: hidden confounders are learned from other chromosomes, and "
                "one leaves only %d genes on the others (%d are needed). Give the expression of "
                "all chromosomes and select with --region, or supply covariates.",
                others, FEWEST_OTHER_GENES,
            )  # fmt: skip
    model = MODELS[name]
    for size in ("clusters", "factors"):
        if getattr(asked, size) is not None and size != model.size:
            takers = [other for other in MODELS if MODELS[other].size == size]
            raise UsageError(
                f"{flag(size)} is for --model {' or '.join(takers)}; the model here is {name}."
            )
    if not model.fixed and asked.leave_out == "chromosome" and not others:
        raise InputError(
            f"--model {name} learns from genes on other chromosomes, and all genes are on one. "
            "Give the expression of all chromosomes, or use --leave-out gene or --model none."
        )
    if name != "none" and (peer := [x for x in covariates if _PEER_FACTOR.match(x)]):
        log.warning(
            "--model %s is stacked on %d PEER factors (%s), which costs power. Give "
            "--exclude-covariates '%s*', or --model none.",
            name, len(peer), some(peer, 2), peer[0].rstrip("0123456789"),
        )  # fmt: skip
    return name


def _require_predictors(draft: Fit) -> None:
    name, samples = draft.settings["model"], len(draft.samples)
    if MODELS[name].regularised:
        return
    left_out = np.bincount(draft.leave_out.codes, weights=draft.usable).max()
    if (predictors := int(draft.usable.sum() - left_out)) < 2 * samples:
        raise InputError(
            f"--model {name} needs twice as many predictors as samples, and some genes have only "
            f"{predictors:,} for {samples:,} samples. Use --model shrinkage."
        )


def complete_fit(draft: Fit, genotypes: Genotypes | None, job: Job) -> Fit:
    with timed("The fit"), recorded_warnings() as warnings:
        fit = _with_ancestry(draft, genotypes, job)
        fill_missing(fit, job)
        fit.genes.loc[fit.usable, "phenotype_sd"] = fit.values.std(axis=1, ddof=1)[fit.usable]
        fit = _without_explained_genes(fit)
        model = MODELS[fit.settings["model"]]
        rows = fit.residuals if fit.usable.all() else fit.residuals[fit.usable]
        learned = _learn(model, rows, fit, job)
        if counts := [f"{learned.report[key]} {key}" for key in _COUNTS if key in learned.report]:
            log.info("%s: %s.", fit.settings["model"], ", ".join(counts))
        fit.arrays.update(_model_arrays(fit, learned, job))
        if learned.factors is not None:
            fit = _without_explained_genes(replace(fit))
    report = {"model": learned.report, "dof": fit.dof, "imputed_values": int(fit.imputed.sum())}
    fit.report.update(report, warnings=fit.report["warnings"] + warnings)
    return fit


def _learn(model: Model, rows: np.ndarray, fit: Fit, job: Job) -> Confounders:
    size = fit.settings[model.size] if model.size else None
    training = Training(rows, fit.basis, None if size == AUTO else size, fit.settings["fit_seed"])
    if size != AUTO:
        return model.learn(training, job.pool)
    size, errors = choose_size(model, training, job.pool, for_calling=True)
    log.info("Cross-validation chose %s %d.", flag(str(model.size)), size)
    learned = model.learn(replace(training, size=size), job.pool)
    tried = [{"size": size, "error": error} for size, error in errors.items()]
    return replace(learned, report=learned.report | {"cross_validation": tried})


def _with_ancestry(draft: Fit, genotypes: Genotypes | None, job: Job) -> Fit:
    """A copy that shares the draft's values, and keeps none of its derived arrays."""
    count = draft.settings["genotype_pcs"]
    if not count or genotypes is None:
        return replace(draft)
    names = [*draft.covariate_names, *(f"genotype_PC{i + 1}" for i in range(count))]
    components = ancestry_components(genotypes, draft.samples, count, job.pool)
    known, redundant = independent_covariates(
        Covariates(names, np.vstack([draft.covariates, components]))
    )
    draft.report["covariates"]["redundant"] += redundant
    draft.report["covariates"]["used"] = known.names
    return replace(draft, covariate_names=known.names, covariates=known.values)


def _without_explained_genes(fit: Fit) -> Fit:
    """Genotype components and factors can use up a gene, as covariates can."""
    left = np.einsum("ij,ij->i", fit.residuals, fit.residuals) / len(fit.samples)
    if not (gone := fit.usable & (left <= EXPLAINED_GENE)).any():
        return fit
    log.warning("%d genes are fully explained by the factors and are not tested.", gone.sum())
    return replace(fit, genes=fit.genes.assign(status=np.where(gone, CONSTANT, fit.genes.status)))


def _model_arrays(fit: Fit, learned: Confounders, job: Job) -> dict[str, np.ndarray]:
    if learned.covariance is None:
        return {} if learned.factors is None else {"factors": learned.factors}
    covariance = learned.covariance.among(fit.usable)
    decoys, mean = make_decoys(
        fit.residuals, fit.basis, covariance, fit.leave_out, fit.usable, job.pool
    )
    return asdict(covariance) | {"decoys": decoys, "mean_precision": mean}
