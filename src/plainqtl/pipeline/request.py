"""What a job is to scan, checked before any long work."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from plainqtl.analyses.cis.settings import NullSettings
from plainqtl.analyses.interaction.settings import InteractionSettings
from plainqtl.errors import InputError, UsageError, some
from plainqtl.fitting import memory
from plainqtl.fitting.fit import (
    ATYPICAL_SHARE,
    FEWEST_OTHER_GENES,
    Fit,
    fewest_on_other_chromosomes,
)
from plainqtl.genotypes.source import Genotypes
from plainqtl.pipeline.job import Job
from plainqtl.runtime.allotment import allotted_memory, require_memory
from plainqtl.runtime.log import log
from plainqtl.scan.genome import genes_digest, match_fit
from plainqtl.scan.parts import select_genes
from plainqtl.scan.settings import Selection
from plainqtl.settings import SeedSettings
from plainqtl.stats.projection import is_constant
from plainqtl.store import stored
from plainqtl.store.fit_file import fit_record
from plainqtl.store.kinds import INTERACTION, NULL
from plainqtl.tables.covariates import encode_covariates, read_covariate_file
from plainqtl.tables.settings import CovariateSettings
from plainqtl.variants.settings import VariantSettings

FEWEST_DECOYS = 100
_THREADS_PER_LANE = 4  # one part's serial steps (ordering, the writer) can feed about this many


class Request:
    """What a job is to scan. Making one checks it, which needs no more than a draft of the fit."""

    def __init__(self, fit: Fit, genotypes: Genotypes, kinds: Sequence[str], job: Job) -> None:
        self.genotypes, self.kinds, self.job = genotypes, kinds, job
        options, self.seed = job.options, job.options[SeedSettings].seed
        self.contigs = match_fit(fit, genotypes)
        self.genes = select_genes(fit, options[Selection])
        _warn_ungenotyped(fit, self.genes, self.contigs)
        shared = (
            fit.settings | options.record(VariantSettings) | {"genotype_field": genotypes.field}
        )
        self._settings = dict.fromkeys(kinds, shared)
        self.null = asked = options[NullSettings]
        self.apart: np.ndarray | None = None
        if NULL in kinds:
            self.null = _choose_null(asked, fit, self.genes, self.contigs)
            self._settings[NULL] = shared | self.null.record() | {"seed": self.seed}
            if self.null.null == "interchrom" and fit.atypical.any():
                self.apart = fit.atypical & (asked.null == "auto")
                self._settings[NULL]["null_of_atypical_genes"] = _treat_atypical(fit, asked)
        variables = {}
        if INTERACTION in kinds:
            name, self.variable = _read_variable(fit, job)
            variables["interaction"] = {
                "file": str(options[InteractionSettings].interaction),
                "variable": name,
            }
            variable = {"interaction": stored.digest(self.variable), "seed": self.seed}
            self._settings[INTERACTION] = shared | options.record(InteractionSettings) | variable
        self._common = fit_record(fit) | options.record(Selection) | variables | {
            "genotypes": genotypes.identity,
            "genotype_paths": [str(reader.path.resolve()) for reader in genotypes.readers],
            "genes": genes_digest(self.genes),
        }  # fmt: skip
        self.lanes = _count_lanes(fit, self.null.null_samples * (NULL in kinds), genotypes, job)

    def record(self, *kinds: str) -> stored.Record:
        """What files of these kinds, or of all, will say about themselves."""
        settings = [self._settings[kind] for kind in kinds or self.kinds]
        return self._common | {"settings": {k: v for part in settings for k, v in part.items()}}


def _count_lanes(fit: Fit, null_samples: int, genotypes: Genotypes, job: Job) -> int:
    """Chromosomes to scan at once: as many as the threads can use and the memory easily holds."""
    needed = partial(memory.for_scan, fit, null_samples, job.pool.threads)
    require_memory(needed(1), *memory.describe(fit))
    lanes = -(-job.pool.threads // _THREADS_PER_LANE) if genotypes.seekable else 1
    while lanes > 1 and needed(lanes) > allotted_memory() / 2:
        lanes -= 1
    return lanes


def _warn_ungenotyped(fit: Fit, genes: np.ndarray, contigs: dict[int, str]) -> None:
    if not len(genes):
        log.info("No gene falls in this chunk or region.")
    lacking = genes[~np.isin(fit.chromosomes[0][genes], list(contigs))]
    if len(lacking):
        log.info(
            "%d genes are on chromosomes without genotypes (%s) and are not tested.",
            len(lacking), some(fit.genes.chrom.iloc[lacking].unique()),
        )  # fmt: skip


def _choose_null(
    asked: NullSettings, fit: Fit, genes: np.ndarray, contigs: dict[int, str]
) -> NullSettings:
    if asked.null_samples < FEWEST_DECOYS:
        log.warning("With only %d null samples, gene p-values are imprecise.", asked.null_samples)
    if asked.null == "raw-permutation" and fit.fixed and fit.settings["model"] != "none":
        log.warning(
            "--null raw-permutation is liberal after fitted factors, with few samples and rare "
            "variants. Use it only to repeat other tools' results."
        )
    if asked.null == "auto":
        others = fewest_on_other_chromosomes(fit.genes[~fit.atypical])
        if others >= FEWEST_OTHER_GENES:
            return replace(asked, null="interchrom")
        log.warning(
            "Using --null permutation: decoys are genes on other chromosomes, without heavy ties "
            "or gaps, and one chromosome leaves only %d of them (%d are needed).",
            others, FEWEST_OTHER_GENES,
        )  # fmt: skip
        return replace(asked, null="permutation")
    if asked.null == "raw-permutation" and not fit.fixed:
        raise UsageError(
            f"--null raw-permutation needs a fixed model such as none or pca, and the model is "
            f"{fit.settings['model']}. Use --null permutation."
        )
    if asked.null == "interchrom":
        codes, names = fit.chromosomes
        decoys = {
            names[code]: np.count_nonzero(fit.usable & (codes != code))
            for code in set(codes[genes]).intersection(contigs)
        }
        fewest, name = min(((count, name) for name, count in decoys.items()), default=(np.inf, ""))
        if fewest < FEWEST_DECOYS:
            raise InputError(
                f"--null interchrom needs at least {FEWEST_DECOYS} genes on other chromosomes as "
                f"decoys, and chromosome {name} has {fewest}. Give the expression of all "
                "chromosomes, or use --null permutation."
            )
        if fewest < FEWEST_OTHER_GENES:
            log.warning(
                "With fewer than %d decoys, small gene p-values are imprecise.", FEWEST_OTHER_GENES
            )
    return asked


def _treat_atypical(fit: Fit, asked: NullSettings) -> str:
    """Warn of the genes that decoys do not match, and return the null that they get."""
    names = fit.genes.phenotype_id[fit.atypical]
    null, outcome = "permutation", "They get their own permutations, as with --null permutation"
    if asked.null != "auto":
        null = asked.null
        outcome = "Their p-values can be far too small: use --null auto or --null permutation"
    log.warning(
        "%d genes have heavy ties or gaps (over %.0f%% of their values are equal, or imputed), so "
        "other genes are poor decoys for them: %s. %s.",
        len(names), 100 * ATYPICAL_SHARE, some(names), outcome,
    )  # fmt: skip
    return null


def _read_variable(fit: Fit, job: Job) -> tuple[str, np.ndarray]:
    """Its name, which for categories says which one is 1, and its values."""
    path = job.options[InteractionSettings].interaction
    if path is None:
        raise UsageError("--interaction is required.")
    file = read_covariate_file(
        path,
        fit.samples,
        fit.report["sample_map"],
        fit.report["covariate_ids"],
        header_optional=True,
    )
    absent = sorted(set(fit.samples).difference(file.samples))
    if not absent:
        variable = encode_covariates([file], fit.samples, CovariateSettings())
        if len(variable.names) != 1:
            raise InputError(
                f"{path} must hold one variable, numeric or with two categories. It gives "
                f"{len(variable.names)}: {some(variable.names)}."
            )
        absent = [fit.samples[i] for i in np.flatnonzero(np.isnan(variable.values[0]))]
    if absent:
        raise InputError(
            f"{path} has no value for {len(absent)} samples: {some(absent)}. "
            "Add them, or leave them out of the fit with --samples."
        )
    if is_constant(variable.values[0]):
        raise InputError(f"{path}: {variable.names[0]} is the same in every sample.")
    log.info("Interaction variable: %s.", variable.names[0])
    return variable.names[0], variable.values[0]
