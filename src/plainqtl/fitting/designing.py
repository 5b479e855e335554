"""From the user's tables to a design: all of the checks, and none of the long work."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, UsageError, some
from plainqtl.fitting import memory
from plainqtl.fitting.cohort import Cohort, read_cohort
from plainqtl.fitting.design import Design, Provenance
from plainqtl.fitting.genes import FEWEST_OTHER_GENES, USABLE, Genes
from plainqtl.fitting.relatives import with_kinship
from plainqtl.fitting.screening import screen_genes
from plainqtl.fitting.settings import FitSettings, KinshipSettings, ModelSettings
from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import FEWEST_DEGREES_OF_FREEDOM
from plainqtl.models.registry import MODELS
from plainqtl.runtime.digest import digest
from plainqtl.runtime.log import log, recorded_warnings
from plainqtl.runtime.pool import Pool
from plainqtl.settings import AUTO, Options, SeedSettings, flag
from plainqtl.stats import shapes
from plainqtl.stats.kinship import Kinship
from plainqtl.stats.projection import covariate_basis
from plainqtl.tables.gene_names import Annotation, with_names
from plainqtl.tables.groups import read_groups
from plainqtl.tables.settings import CovariateSettings, GeneSettings, SampleSettings
from plainqtl.version import __version__

_PEER_FACTOR = re.compile(r"InferredCov|peer", re.I)


def read_design(
    expression: Path,
    covariates: Sequence[Path],
    genotypes: Genotypes | None,
    options: Options,
    pool: Pool,
    earlier_warnings: Sequence[str] = (),
) -> Design:
    asked = options[ModelSettings]
    kinship = options[KinshipSettings].kinship
    if asked.genotype_pcs and genotypes is None:
        raise UsageError("--genotype-pcs needs --genotypes.")
    with recorded_warnings() as warnings:
        annotation = Annotation.of(expression, options[GeneSettings].genes)
        cohort = read_cohort(expression, covariates, options, genotypes, annotation)
        genes, imputed = _screen(cohort, expression, asked, pool)
        genes = Genes(with_names(genes.table, annotation))
        model = _choose_model(asked, genes, len(cohort.sample_ids), cohort.covariates.names)
        if MODELS[model].fixed:
            because = f"under --model {model}, which adjusts all genes alike"
            options.warn_unused("leave_out", because=because)
    settings = FitSettings(
        model=model,
        transform=_transform(asked),
        missing=asked.missing,
        clusters=asked.clusters,
        factors=asked.factors,
        leave_out=asked.leave_out,
        genotype_pcs=asked.genotype_pcs,
        phenotype_groups=asked.phenotype_groups is not None,
        missing_covariates=options[CovariateSettings].missing_covariates,
        fit_seed=options[SeedSettings].seed,
        kinship="file" if isinstance(kinship, Path) else kinship,
    )
    files = {
        "expression": str(expression),
        "genes": annotation and str(annotation.path),
        "covariates": [str(path) for path in covariates],
        "phenotype_groups": asked.phenotype_groups and str(asked.phenotype_groups),
    }
    provenance = Provenance(
        inputs=files | options.record(SampleSettings, KinshipSettings, CovariateSettings),
        samples=cohort.matching,
        sample_map=cohort.sample_map,
        covariate_ids=options[CovariateSettings].covariate_ids,
        covariates={"used": cohort.covariates.names, "redundant": cohort.redundant_covariates},
        warnings=[*earlier_warnings, *warnings],
        own_ids=cohort.sample_ids,
    )
    design = Design(
        identity=_identity(settings, cohort, genes, genotypes),
        settings=settings,
        genes=genes,
        samples=cohort.expression.samples,
        values=cohort.expression.values,
        imputed=imputed,
        covariates=cohort.covariates,
        provenance=provenance,
        kinship=Kinship(len(cohort.sample_ids), "unknown"),
    )
    _require_degrees_of_freedom(design)
    _require_predictors(design)
    memory.require(design, memory.for_fit(design, pool.threads))
    with recorded_warnings() as warnings:
        design = with_kinship(design, kinship, genotypes, pool)
    return design.with_warnings(warnings)


def _transform(asked: ModelSettings) -> str:
    if asked.transform != AUTO:
        return asked.transform
    return "none" if asked.model == "none" else "rank-normal"


def _screen(
    cohort: Cohort, path: Path, asked: ModelSettings, pool: Pool
) -> tuple[Genes, np.ndarray]:
    """Transform the cohort's values. Returns its genes, and which values are to be imputed."""
    expression = cohort.expression
    groups = read_groups(asked.phenotype_groups, expression.genes, path)
    basis = covariate_basis(cohort.covariates.values)[0]
    ranks = _transform(asked) != "none"
    status = screen_genes(expression, path, basis, asked.missing, ranks, pool)
    imputed = np.isnan(expression.values) & (status == USABLE)[:, None]
    table = expression.genes.drop(columns="bed_group")
    table = table.assign(group_id=groups, status=status, n_imputed=imputed.sum(axis=1))
    return Genes(table), imputed


def _identity(
    settings: FitSettings, cohort: Cohort, genes: Genes, genotypes: Genotypes | None
) -> str:
    table = genes.table.copy()
    table.insert(table.columns.get_loc("n_imputed"), "phenotype_sd", np.nan)  # as in the file
    return digest(
        __version__,
        asdict(settings),
        cohort.expression.samples,
        table.to_csv(index=False),
        cohort.expression.values,
        cohort.covariates.values,
        genotypes.identity if genotypes and settings.genotype_pcs else None,
    )


def _choose_model(asked: ModelSettings, genes: Genes, samples: int, covariates: list[str]) -> str:
    others = genes.fewest_on_other_chromosomes(genes.usable)
    name = _automatic_model(others, samples, asked) if asked.model == AUTO else asked.model
    _require_own_size(asked, name)
    if not MODELS[name].fixed and asked.leave_out == "chromosome" and not others:
        raise InputError(
            f"--model {name} learns from genes on other chromosomes, and all genes are on one. "
            "Give the expression of all chromosomes, or use --leave-out gene or --model none."
        )
    peer_factors = [covariate for covariate in covariates if _PEER_FACTOR.match(covariate)]
    if name != "none" and peer_factors:
        stem = peer_factors[0].rstrip("0123456789")
        log.warning(
            f"--model {name} is stacked on {len(peer_factors)} PEER factors "
            f"({some(peer_factors, 2)}), which costs power. Give --exclude-covariates '{stem}*', "
            "or --model none."
        )
    return name


def _automatic_model(other_genes: int, samples: int, asked: ModelSettings) -> str:
    if other_genes >= FEWEST_OTHER_GENES:
        if not shapes.many_samples(samples) or asked.clusters is not None:
            return "cmk"
        log.info(
            f"Using --model gene-shrinkage, since there are over {shapes.MANY_SAMPLES:,} samples. "
            "It has one covariance for all genes. --model cmk has one for each cluster, and takes "
            "far more time and memory."
        )
        return "gene-shrinkage"
    log.warning(
        "Using --model none: hidden confounders are learned from other chromosomes, and one "
        f"leaves only {other_genes} genes on the others ({FEWEST_OTHER_GENES} are needed). Give "
        "the expression of all chromosomes and select with --region, or supply covariates."
    )
    if asked.transform == AUTO:
        log.warning(
            "The values are rank-normalised all the same, which --model none itself would not do. "
            "--transform none keeps them as they are."
        )
    return "none"


def _require_own_size(asked: ModelSettings, name: str) -> None:
    for size in ("clusters", "factors"):
        if getattr(asked, size) is not None and size != MODELS[name].size:
            takers = [other for other, model in MODELS.items() if model.size == size]
            raise UsageError(
                f"{flag(size)} is for --model {' or '.join(takers)}; the model here is {name}."
            )


def _require_degrees_of_freedom(design: Design) -> None:
    components = design.settings.genotype_pcs
    dof = len(design.samples) - len(design.basis) - components - 1
    if dof < FEWEST_DEGREES_OF_FREEDOM:
        raise InputError(f"--genotype-pcs {components} leaves too few degrees of freedom.")


def _require_predictors(design: Design) -> None:
    settings, genes = design.settings, design.genes
    if settings.learner.regularised:
        return
    left_out = np.bincount(design.leave_out.codes, weights=genes.usable).max()
    predictors = int(genes.usable.sum() - left_out)
    if predictors < 2 * len(design.samples):
        raise InputError(
            f"--model {settings.model} needs twice as many predictors as samples, and some genes "
            f"have only {predictors:,} for {len(design.samples):,} samples. Use --model shrinkage."
        )
