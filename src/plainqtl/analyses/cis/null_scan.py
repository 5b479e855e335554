"""Each window's statistics under the null: its largest T², and its weighted evidence.

Decoys do not depend on the target, so each variant meets them once. Raw permutations are shared in
the same way by all genes that hold the same set of values. Any other permutation null is the gene's
own, and costs a pass over its window. The gene's real evidence is worked out here too, since it
must have the same weights as its null.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.analyses.cis.null_choice import choose_null
from plainqtl.analyses.cis.null_samples import NullSamples
from plainqtl.analyses.cis.null_sums import BlockNulls, WindowNulls, join_blocks
from plainqtl.analyses.cis.records import NULL, StoredNull, WeightedTests, WindowNull
from plainqtl.analyses.cis.settings import DECOY_RULE, PriorSettings, prior_names
from plainqtl.analyses.cis.weighted.priors import RING_EDGES, Priors
from plainqtl.analyses.cis.weighted.testing import weighted_tests
from plainqtl.analyses.cis.weighted.weighting import GeneEvidence, RingSums, Weighing, weigh_gene
from plainqtl.analyses.cis.weighted.weights_file import VariantWeights
from plainqtl.analyses.protocol import TESTED, Batch, Scan, ScannerMaker, Study
from plainqtl.analyses.samples.keeping import first_of_each, keep_genotypes
from plainqtl.fitting.fit import Fit
from plainqtl.fitting.memory import SINGLE
from plainqtl.products.operands import Vectors
from plainqtl.runtime.pool import spans
from plainqtl.scan.association import Association, block_sums
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.genome import Genome
from plainqtl.scan.labels import Labels
from plainqtl.scan.sweep import Stretch, block_size
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants
from plainqtl.stats.bayes_factor import shrinkage
from plainqtl.stats.null_fit import NullFit, fit_null, held_out_counts
from plainqtl.stats.outliers import fit_without_outliers
from plainqtl.variants.settings import VariantSettings

_PERMUTATIONS_AT_ONCE = 1024
_BLOCKS_HELD = 4
_CHECKED_GENES = 400  # at most this many of each chromosome also get the held-out check


@dataclass(frozen=True)
class _Plan:
    samples: NullSamples
    method: str  # of fitting the maxima
    priors: Priors | None
    weights: VariantWeights | None
    atypical: np.ndarray  # [genes] those with heavy ties or gaps


class NullScan(Scan):
    kind = NULL
    command = "calibrate-null"

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._choice = choose_null(study)
        prior = study.options[PriorSettings].prior
        self._weights = None
        if isinstance(prior, Path):
            self.details = {"prior_file": str(prior)}
            self._weights = VariantWeights(prior, list(study.contigs.values()))
            prior = f"file {self._weights.identity}"
        self._priors = Priors(prior_names(prior)) if prior_names(prior) else None
        self.settings = self._choice.record() | {"prior": prior, "decoys": DECOY_RULE}
        per_sample = 2 * len(study.design.samples)  # the null vectors, as rows and as tiles
        if self._priors and self._choice.settings.null != "permutation":
            per_sample += _sums_held(study, self._priors)
        self.bytes_per_contig = SINGLE * self._choice.settings.null_samples * per_sample

    def start(self, genome: Genome) -> ScannerMaker:
        samples = NullSamples(genome, self._choice)
        method = self._choice.settings.null_fit
        plan = _Plan(samples, method, self._priors, self._weights, genome.fit.design.atypical)
        return partial(NullScanner, plan, genome.fit)

    def condensed(self, rows: list[Any], fit: Fit) -> list[Any]:
        kept = {row.phenotype_id: row.kept for row in rows if row.kept}
        first = first_of_each(kept, fit.genes, len(fit.samples))
        return [replace(row, kept=first.get(row.phenotype_id)) for row in rows]


def _sums_held(study: Study, priors: Priors) -> int:
    """For each null sample, where genes are densest: one block's rings, and the genes' sums."""
    genes = study.design.genes
    stretches = genes.first_base[study.genes] // (2 * study.options[VariantSettings].window + 1)
    places = np.column_stack([genes.chromosome_codes[study.genes], stretches])
    densest = int(np.unique(places, axis=0, return_counts=True)[1].max(initial=0))
    segments = min(2 * len(RING_EDGES) * densest, block_size(len(study.design.samples)))
    return segments + _BLOCKS_HELD * densest * len(priors.ring_shapes)


@dataclass(frozen=True)
class _Notes:
    shared: BlockNulls | None  # of the shared null samples
    for_shared: Weighing
    for_own: Weighing  # under permutations, whose denominator is x′Hx
    listed: np.ndarray  # the variants that have a weight of the user's


class NullScanner:
    def __init__(self, plan: _Plan, fit: Fit, labels: Labels, targets: Sequence[Target]) -> None:
        self._fit = fit
        self._plan = plan
        self._genes = labels.genes
        self._contig = labels.contig
        self._targets = targets
        self._dof = targets[0].dimensions - 1
        self._sharing = [plan.samples.shares(target) for target in targets]
        self._shared = plan.samples.shared(targets) if any(self._sharing) else None
        self._checked = set(self._genes_to_check().tolist())
        self.batch = 32 if all(self._sharing) and not self._genes.grouped else 2

    def _genes_to_check(self) -> np.ndarray:
        """Evenly spaced along the chromosome, whichever of its genes this job has."""
        genes, order = self._genes, self._genes.testing_order
        chromosome = genes.chromosome_codes[self._targets[0].gene]
        usable = order[(genes.chromosome_codes[order] == chromosome) & genes.usable[order]]
        return usable[:: -(-len(usable) // _CHECKED_GENES)]

    def on_block(self, block: ScanBlock) -> _Notes:
        weights = np.full(len(block.variants), np.nan)
        if self._plan.weights:
            weights = self._plan.weights.of(block.variants, self._contig)
        listed = ~np.isnan(weights)
        for_own = Weighing(shrinkage(block.plain.unexplained), np.where(listed, weights, 1.0))
        block_sums(block, self._targets)
        rows = {self._targets[w].gene: own for w, own in block.rows.items() if self._sharing[w]}
        if self._shared is None or not rows:
            return _Notes(None, for_own, for_own, listed)
        forms = block.plain.unexplained
        if self._shared.root is not None:
            forms = block.products.quadratic(self._shared.root, block.everything)
        for_shared = Weighing(shrinkage(forms), for_own.weights)
        rings = self._rings(block, rows, for_shared)
        nulls = BlockNulls(block, rows, self._shared.units, forms, rings)
        return _Notes(nulls, for_shared, for_own, listed)

    def _rings(
        self, block: ScanBlock, rows: dict[int, slice], weighing: Weighing
    ) -> RingSums | None:
        priors = self._plan.priors
        return RingSums(block, rows, weighing, self._genes, priors, self._dof) if priors else None

    def on_windows(self, windows: dict[int, list[Stretch]]) -> Batch[WindowNull]:
        groups: dict[int, dict[int, WindowVariants]] = {}
        for index, stretches in windows.items():
            gene = self._targets[index].gene
            if stretches:
                members = groups.setdefault(self._genes.group_codes[gene], {})
                members[index] = WindowVariants(stretches, self._genes.tss[gene])
        return Batch({gene: row for group in groups.values() for gene, row in self._rows(group)})

    def _rows(self, members: dict[int, WindowVariants]) -> Iterator[tuple[int, WindowNull]]:
        """A group's null is always by permutation, which keeps its members' correlation."""
        permuted = {
            index: self._own_nulls(self._targets[index], window)
            for index, window in members.items()
            if self._genes.grouped or not self._sharing[index]
        }
        t2 = {i: Association(window, self._targets, i).test().t2 for i, window in members.items()}
        group = group_weighted = None
        if self._genes.grouped:
            maxima = np.max([nulls.maxima for nulls in permuted.values()], axis=0)
            fit = fit_null(maxima, self._dof, self._plan.method)
            group = StoredNull.of(fit)
            group_weighted = self._weighted(members, t2, permuted, fit, shared=False)
        for index, window in members.items():
            gene = self._targets[index].gene
            shared = self._sharing[index]
            if shared:
                nulls = join_blocks(gene, [stretch.notes.shared for stretch in window.stretches])
            else:
                nulls = permuted[index]
            fit, nulls = self._fit_own(gene, nulls)
            check = gene in self._checked
            row = WindowNull(
                phenotype_id=self._genes.ids[gene],
                status=TESTED,
                num_var=len(window),
                null_source=self._plan.samples.source(gene),
                own=StoredNull.of(fit),
                held_out=self._held_out(nulls.maxima) if check else None,
                group=group,
                n_set_aside=fit.n_null - len(nulls.maxima),
                n_listed=sum(part.notes.listed[part.rows].sum() for part in window.stretches),
                weighted=self._weighted({index: window}, t2, {index: nulls}, fit, shared, check),
                group_weighted=group_weighted,
                kept=keep_genotypes(gene, window, t2[index], self._fit, self._contig),
            )
            yield gene, row
            group = group_weighted = None

    def _fit_own(self, gene: int, nulls: WindowNulls) -> tuple[NullFit, WindowNulls]:
        """Also returns the null samples that are fit for use."""
        if not self._plan.samples.may_hold_effects(gene):
            return fit_null(nulls.maxima, self._dof, self._plan.method), nulls
        fit, kept = fit_without_outliers(nulls.maxima, self._dof, self._plan.method)
        return fit, nulls.only(kept)

    def _held_out(self, maxima: np.ndarray) -> np.ndarray | None:
        return held_out_counts(maxima, self._dof, self._plan.method)

    def _weighted(
        self,
        members: dict[int, WindowVariants],
        t2: dict[int, np.ndarray],
        nulls: dict[int, WindowNulls],
        fit: NullFit,
        shared: bool,
        check: bool = False,
    ) -> WeightedTests | None:
        evidences, sums = [], []
        for index, window in members.items():
            own_sums = nulls[index].sums
            if own_sums is None:
                continue
            if evidence := self._evidence(index, window, t2[index], shared):
                evidences.append(evidence)
                sums.append(own_sums)
        if not evidences:
            return None
        tied = any(self._plan.atypical[self._targets[index].gene] for index in members)
        return weighted_tests(evidences, sums, self._dof, fit if tied else None, check)

    def _evidence(
        self, index: int, window: WindowVariants, t2: np.ndarray, shared: bool
    ) -> GeneEvidence | None:
        assert self._plan.priors is not None
        target = self._targets[index]
        notes: list[_Notes] = [stretch.notes for stretch in window.stretches]
        weighings = [own.for_shared if shared else own.for_own for own in notes]
        priors = self._plan.priors
        return weigh_gene(target.gene, window, t2, weighings, self._genes, priors, self._dof)

    def _own_nulls(self, target: Target, window: WindowVariants) -> WindowNulls:
        samples = self._plan.samples
        values = samples.to_shuffle(target)
        rows = [{target.gene: stretch.rows} for stretch in window.stretches]
        rings = [
            self._rings(stretch.block, own, stretch.notes.for_own)
            for stretch, own in zip(window.stretches, rows, strict=True)
        ]

        def against(vectors: Vectors) -> WindowNulls:
            blocks = [
                BlockNulls(stretch.block, own, vectors, stretch.block.plain.unexplained, own_rings)
                for stretch, own, own_rings in zip(window.stretches, rows, rings, strict=True)
            ]
            return join_blocks(target.gene, blocks)

        parts = spans(samples.count, _PERMUTATIONS_AT_ONCE)
        return WindowNulls.concatenated([against(samples.permuted(values, part)) for part in parts])
