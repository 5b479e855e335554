"""The scans behind `call-cis`, `calibrate-null`, `call-interaction` and `run`, and their files."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.errors import InputError, UsageError, some
from plainqtl.io import schemas, stored
from plainqtl.io.covariates import encode_covariates, read_covariate_file
from plainqtl.io.fit_file import fit_record
from plainqtl.io.genotypes.source import Genotypes
from plainqtl.io.null_file import null_columns
from plainqtl.io.pairs_file import PairsWriter
from plainqtl.mapping.interaction import InteractionScan, Variable
from plainqtl.mapping.nulls import GeneNull, NullSamples, NullScan
from plainqtl.mapping.pairs import PairLabels, PairScan
from plainqtl.mapping.parts import Part, select_genes
from plainqtl.mapping.sweep import Analysis
from plainqtl.models.fit import FEWEST_OTHER_GENES, USABLE, Fit
from plainqtl.runtime.allotment import require_memory
from plainqtl.runtime.log import log
from plainqtl.settings import (
    CovariateSettings,
    InteractionSettings,
    NullSettings,
    SeedSettings,
    Selection,
    VariantSettings,
)
from plainqtl.stages import memory
from plainqtl.stages.common import Job
from plainqtl.stages.scan import Scan, genes_digest, match_fit
from plainqtl.stages.screen_genes import warn_about_ties
from plainqtl.stats.projection import is_constant

PAIRS, NULL, INTERACTION = "pairs", "null", "interaction_pairs"
TESTED, NO_VARIANTS, NOT_GENOTYPED = "tested", "no_variants", "chromosome_not_genotyped"
FEWEST_DECOYS = 100
_THREADS_PER_LANE = 4  # one part's serial steps (ordering, the writer) can feed about this many
_PAIR_SCHEMAS = {
    PAIRS: (schemas.PAIRS, schemas.LEADS),
    INTERACTION: (schemas.INTERACTION_PAIRS, schemas.INTERACTION_GENES),
}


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
        self.null = options[NullSettings]
        if NULL in kinds:
            self.null = _choose_null(self.null, fit, self.genes, self.contigs)
            if self.null.null == "interchrom":
                warn_about_ties(fit)
            self._settings[NULL] = shared | self.null.record() | {"seed": self.seed}
        if INTERACTION in kinds:
            self.variable = _read_variable(fit, job)
            variable = {"interaction": stored.digest(self.variable), "seed": self.seed}
            self._settings[INTERACTION] = shared | options.record(InteractionSettings) | variable
        self._common = fit_record(fit) | options.record(Selection) | {
            "genotypes": genotypes.identity,
            "genotype_paths": [str(reader.path.resolve()) for reader in genotypes.readers],
            "genes": genes_digest(self.genes),
        }  # fmt: skip
        self.lanes = -(-job.pool.threads // _THREADS_PER_LANE) if genotypes.seekable else 1
        samples = self.null.null_samples * (NULL in kinds)
        require_memory(
            memory.for_scan(fit, samples, job.pool.threads, self.lanes), *memory.describe(fit)
        )

    def record(self, *kinds: str) -> stored.Record:
        """What files of these kinds, or of all, will say about themselves."""
        settings = [self._settings[kind] for kind in kinds or self.kinds]
        return self._common | {"settings": {k: v for part in settings for k, v in part.items()}}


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
    others = fit.report["fewest_on_other_chromosomes"]
    if asked.null == "auto":
        if others >= FEWEST_OTHER_GENES:
            return replace(asked, null="interchrom")
        log.warning(
            "Using --null permutation: decoys are genes on other chromosomes, and one leaves only "
            "%d genes on the others (%d are needed).", others, FEWEST_OTHER_GENES,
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


def _read_variable(fit: Fit, job: Job) -> np.ndarray:
    path = job.options[InteractionSettings].interaction
    if path is None:
        raise UsageError("--interaction is required.")
    file = read_covariate_file(path, fit.samples, fit.report["sample_map"], header_optional=True)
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
    return variable.values[0]


class Caller:
    """Carries out a request with the finished fit."""

    def __init__(self, fit: Fit, request: Request) -> None:
        self._fit, self._request, job = fit, request, request.job
        options = job.options
        self._scan = Scan(
            fit, request.genotypes, request.contigs, options[VariantSettings], job.pool
        )
        self.parts = self._scan.parts(request.genes, whole=options[Selection].region is None)
        self._targets = (
            self._scan.targets if any(len(part.windows) for part in self.parts) else None
        )
        self._nulls = NullSamples(fit, request.null, request.seed)
        if INTERACTION in request.kinds:
            if fit.dof < 4:
                raise InputError("Too few degrees of freedom are left for an interaction.")
            self._variable = Variable(
                request.variable, fit.basis, options[InteractionSettings], request.seed
            )

    def _analyses(self, part: Part) -> list[Analysis]:
        if part.contig is None or self._targets is None or not len(part.windows):
            return []
        targets, labels = self._targets(part.windows.genes), PairLabels(self._fit, part.contig)
        makers: dict[str, Any] = {
            PAIRS: lambda: PairScan(labels, targets),
            NULL: lambda: NullScan(self._nulls, targets),
            INTERACTION: lambda: InteractionScan(labels, targets, self._variable),
        }
        return [makers[kind]() for kind in self._request.kinds]

    def write(self, parts: Sequence[Part], paths: dict[str, Path], bar: Any) -> None:
        """Scan `parts` into one file of each kind."""
        kinds, job, ids = (
            self._request.kinds,
            self._request.job,
            self._fit.genes.phenotype_id.to_numpy(),
        )
        rows: dict[str, dict[str, dict[str, Any]]] = {kind: {} for kind in kinds}
        counts: Counter[str] = Counter()
        with ExitStack() as stack:
            writers = {
                kind: stack.enter_context(
                    PairsWriter(paths[kind], _PAIR_SCHEMAS[kind][0], job.pool)
                )
                for kind in kinds
                if kind != NULL
            }
            for part in parts:
                shown = 0
                for index, result in self._scan.sweep(part, self._analyses(part), counts):
                    if kinds[index] == NULL:
                        found = [_null_row(ids[null.gene], null) for null in result]
                    else:
                        found = result.leads
                        if result.pairs:
                            writers[kinds[index]].add(result.pairs)
                    rows[kinds[index]] |= {row["phenotype_id"]: row for row in found}
                    shown += len(found) * (index == 0)
                    bar.update(len(found) * (index == 0))
                bar.update(len(part.genes) - shown)
            genes = np.concatenate([part.genes for part in parts])
            about = {"genes": genes_digest(genes), "variants": counts, "warnings": job.warnings}
            for kind in kinds:
                record = self._request.record(kind) | about
                every = [row for part in parts for row in self._with_status(part, rows[kind])]
                if kind == NULL:
                    table = schemas.table_of(every, schemas.NULL)
                    stored.write_table(paths[kind], table, kind, record, use_dictionary=False)
                else:
                    writers[kind].finish(
                        kind, record, schemas.table_of(every, _PAIR_SCHEMAS[kind][1])
                    )

    def _with_status(self, part: Part, tested: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
        otherwise = NOT_GENOTYPED if part.contig is None else NO_VARIANTS
        genes = self._fit.genes.iloc[part.genes]
        return [
            tested[name] | {"status": TESTED}
            if name in tested
            else {"phenotype_id": name, "status": otherwise if status == USABLE else status}
            for name, status in zip(genes.phenotype_id, genes.status, strict=True)
        ]


def _null_row(name: str, null: GeneNull) -> dict[str, Any]:
    row = {"phenotype_id": name, "num_var": null.num_var, "held_out": null.held_out}
    return row | null_columns(null.fit) | null_columns(null.group_fit, "group_")
