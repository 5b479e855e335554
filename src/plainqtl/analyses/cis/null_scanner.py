"""Each window's statistics under the null: its largest T², and its weighted evidence.

Each variant meets shared null samples once, and genes with the same window share all that follows.
The gene's real evidence is worked out here too, since it must have the same weights as its null.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from plainqtl.analyses.cis.fitted_null import FittedNull, NullStatistics, interpolated
from plainqtl.analyses.cis.group_null import Member, judge_group
from plainqtl.analyses.cis.null_samples import NullSamples, Origin, Samples
from plainqtl.analyses.cis.null_sums import BlockNulls, WindowNulls, join_blocks
from plainqtl.analyses.cis.records import WindowNull
from plainqtl.analyses.cis.weighted.priors import Priors
from plainqtl.analyses.cis.weighted.testing import weighted_tests
from plainqtl.analyses.cis.weighted.weighting import (
    Weighing,
    WindowPrior,
    ring_sums,
    weigh_gene,
    weigh_window,
)
from plainqtl.analyses.cis.weighted.weights_file import VariantWeights
from plainqtl.analyses.protocol import TESTED, Batch
from plainqtl.analyses.samples.keeping import keep_genotypes
from plainqtl.fitting.fit import Fit
from plainqtl.fitting.genes import Genes
from plainqtl.products.operands import Vectors
from plainqtl.products.reducers import SumsOfPowers
from plainqtl.runtime.lazy import lazy
from plainqtl.runtime.pool import spans
from plainqtl.scan.association import Association, block_sums
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.labels import Labels
from plainqtl.scan.sweep import Stretch
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants
from plainqtl.stats.bayes_factor import shrinkage
from plainqtl.stats.correlated_normals import NormalDraws
from plainqtl.stats.null_fit import fit_null
from plainqtl.stats.outliers import fit_without_outliers
from plainqtl.stats.tying import Between

# Each pass over a window has a fixed cost in Python, so it takes as many permutations as is safe.
_PERMUTED_VALUES_AT_ONCE = 2**22
_FEWEST_PERMUTATIONS_AT_ONCE = 1024
_BATCH, _BATCH_OF_PERMUTED = 32, 2
_FEW_PERMUTED = 0.1  # as a share of the genes


@dataclass(frozen=True)
class NullPlan:
    samples: NullSamples
    method: str  # of fitting the maxima
    priors: Priors | None
    weights: VariantWeights | None
    atypical: np.ndarray  # [genes] those with heavy ties or gaps
    checked: np.ndarray  # [genes] those that also get the held-out check
    normals: NormalDraws | None  # if groups' nulls are derived from their members'


@dataclass(frozen=True)
class _Notes:
    shared: BlockNulls | None  # of the shared null samples
    templates: dict[int, BlockNulls]  # of the templates that some gene here needs
    for_shared: Weighing
    for_permuted: Weighing  # whose denominator is x′Hx
    listed: np.ndarray  # the variants that have a weight of the user's


class NullScanner:
    def __init__(self, plan: NullPlan, fit: Fit, labels: Labels, targets: Sequence[Target]) -> None:
        self._fit = fit
        self._plan = plan
        self._genes = labels.genes
        self._contig = labels.contig
        self._targets = targets
        self._dof = targets[0].dimensions - 1
        self._origins = origins = [plan.samples.origin(target) for target in targets]
        self._owners = _window_owners(targets, self._genes)
        self._shared = plan.samples.shared(targets) if Samples.SHARED in origins else None
        needed = {template for origin in origins for template in _templates_of(origin)}
        self._templates = {template: plan.samples.template(template) for template in needed}
        many_permuted = origins.count(Samples.OWN) > _FEW_PERMUTED * len(origins)
        self.batch = _BATCH_OF_PERMUTED if many_permuted else _BATCH

    def on_block(self, block: ScanBlock) -> _Notes:
        weights = np.full(len(block.variants), np.nan)
        if self._plan.weights:
            weights = self._plan.weights.of(block.variants, self._contig)
        listed = ~np.isnan(weights)
        plain = block.plain.unexplained
        for_permuted = Weighing(shrinkage(plain), np.where(listed, weights, 1.0))
        block_sums(block, self._targets)
        sharing, by_template = self._rows_by_origin(block)
        templates = {}
        for template, rows in by_template.items():
            rings = _rings(block, rows, for_permuted, self._genes, self._plan, self._dof)
            templates[template] = BlockNulls(block, rows, self._templates[template], plain, rings)
        if self._shared is None or not sharing:
            return _Notes(None, templates, for_permuted, for_permuted, listed)
        forms = plain
        if self._shared.root is not None:
            forms = block.products.quadratic(self._shared.root, block.everything)
        if self._shared.form is not None:
            forms = self._shared.form.of_variants(block.products, block.everything, block.plain)
        for_shared = Weighing(shrinkage(forms), for_permuted.weights)
        rings = _rings(block, sharing, for_shared, self._genes, self._plan, self._dof)
        nulls = BlockNulls(block, sharing, self._shared.units, forms, rings)
        return _Notes(nulls, templates, for_shared, for_permuted, listed)

    def _rows_by_origin(
        self, block: ScanBlock
    ) -> tuple[dict[int, slice], dict[int, dict[int, slice]]]:
        """By their owners, the windows that need the shared samples, and each template's."""
        sharing = {}
        by_template: dict[int, dict[int, slice]] = {}
        for index, rows in block.rows.items():
            if self._origins[index] is Samples.SHARED:
                sharing[self._owners[index]] = rows
            for template in _templates_of(self._origins[index]):
                by_template.setdefault(template, {})[self._owners[index]] = rows
        return sharing, by_template

    def on_windows(self, windows: dict[int, list[Stretch]]) -> Batch[WindowNull]:
        tested = [index for index, stretches in windows.items() if stretches]
        rows: dict[int, WindowNull] = {}
        held: dict[int, _Window] = {}
        for group, indices in groupby(tested, self._group_of):
            held = {owner: held[owner] for owner in list(held)[-1:]}  # the next may have it too
            members = {}
            for index in indices:
                owner = self._owners[index]
                if owner not in held:
                    held[owner] = _Window(owner, windows[index], self._genes, self._plan, self._dof)
                members[index] = held[owner]
            rows.update(self._group_rows(group, members))
        return Batch(rows)

    def _group_of(self, index: int) -> int:
        return int(self._genes.group_codes[self._targets[index].gene])

    def _group_rows(
        self, group: int, windows: dict[int, "_Window"]
    ) -> Iterator[tuple[int, WindowNull]]:
        members = [self._member(index, window) for index, window in windows.items()]
        rows = list(map(self._row, members, windows.values()))
        if self._genes.grouped:
            null, weighted = rows[0].own, rows[0].weighted
            if len(members) > 1:
                null, weighted = judge_group(members, group, self._plan.normals)
            weighted = replace(weighted, held_out=None) if weighted else None
            rows[0] = replace(rows[0], group=null, group_weighted=weighted)
        return zip([member.target.gene for member in members], rows, strict=True)

    def _member(self, index: int, window: "_Window") -> Member:
        target = self._targets[index]
        null = window.null(target, self._origins[index])
        t2 = Association(window.variants, self._targets, index).test().t2
        evidence = weigh_gene(null.prior, t2, self._dof) if null.prior else None
        return Member(target, window.variants, t2, null, evidence)

    def _row(self, member: Member, window: "_Window") -> WindowNull:
        gene, null = member.target.gene, member.null
        check = self._plan.checked[gene]
        weighted = None
        if member.evidence:
            tied_null = null.fit if null.tied else None
            weighted = weighted_tests([member.evidence], null.evidence, tied_null, check)
        return WindowNull(
            phenotype_id=self._genes.ids[gene],
            status=TESTED,
            num_var=len(window.variants),
            null_source=self._plan.samples.source(gene),
            own=null.stored,
            held_out=null.held_out if check else None,
            n_set_aside=null.fit.n_null - len(null.statistics.maxima),
            n_listed=window.listed,
            weighted=weighted,
            kept=keep_genotypes(gene, member.window, member.t2, self._fit, self._contig),
        )


class _Window:
    """Makes the nulls of all genes that have the window of the gene `owner`."""

    def __init__(
        self, owner: int, stretches: list[Stretch], genes: Genes, plan: NullPlan, dof: int
    ) -> None:
        self.variants = WindowVariants(stretches, genes.tss[owner])
        self._owner = owner
        self._genes = genes
        self._plan = plan
        self._dof = dof
        self._notes: list[_Notes] = [stretch.notes for stretch in stretches]
        self._shared: dict[bool, FittedNull] = {}  # by whether the gene is tied
        self._templates: dict[int, NullStatistics] = {}
        self.listed = sum(int(part.notes.listed[part.rows].sum()) for part in stretches)

    def null(self, target: Target, origin: Origin) -> FittedNull:
        tied = bool(self._plan.atypical[target.gene])
        if origin is Samples.SHARED:
            if tied not in self._shared:
                self._shared[tied] = self._from_shared(target.gene, tied)
            return self._shared[tied]
        if isinstance(origin, Between):
            parts = [self._of_template(template) for template in origin.weights]
            weights = list(origin.weights.values())
            statistics = interpolated(parts, weights, self._plan.samples.disorder)
        else:
            statistics = NullStatistics.of(self._permuted(target), self._permuted_prior)
        method = self._plan.method
        fit = fit_null(statistics.maxima, self._dof, method)
        return FittedNull(statistics, fit, self._permuted_prior, tied, self._dof, method)

    def _from_shared(self, gene: int, tied: bool) -> FittedNull:
        blocks = [notes.shared for notes in self._notes if notes.shared]
        nulls = join_blocks(self._owner, blocks)
        method = self._plan.method
        if self._plan.samples.may_hold_effects(gene):
            fit, kept = fit_without_outliers(nulls.maxima, self._dof, method)
            nulls = nulls.only(kept)
        else:
            fit = fit_null(nulls.maxima, self._dof, method)
        prior = self._prior([notes.for_shared for notes in self._notes])
        return FittedNull(NullStatistics.of(nulls, prior), fit, prior, tied, self._dof, method)

    def _of_template(self, template: int) -> NullStatistics:
        if template not in self._templates:
            nulls = join_blocks(self._owner, [notes.templates[template] for notes in self._notes])
            self._templates[template] = NullStatistics.of(nulls, self._permuted_prior).sorted()
        return self._templates[template]

    @lazy
    def _permuted_prior(self) -> WindowPrior | None:
        return self._prior([notes.for_permuted for notes in self._notes])

    def _prior(self, weighings: list[Weighing]) -> WindowPrior | None:
        if self._plan.priors is None:
            return None
        return weigh_window(self._owner, self.variants, weighings, self._genes, self._plan.priors)

    def _permuted(self, target: Target) -> WindowNulls:
        samples, stretches = self._plan.samples, self.variants.stretches
        values = samples.to_shuffle(target)
        rows = [{target.gene: stretch.rows} for stretch in stretches]
        rings = [
            _rings(part.block, own, part.notes.for_permuted, self._genes, self._plan, self._dof)
            for part, own in zip(stretches, rows, strict=True)
        ]

        def against(vectors: Vectors) -> WindowNulls:
            blocks = [
                BlockNulls(stretch.block, own, vectors, stretch.block.plain.unexplained, own_rings)
                for stretch, own, own_rings in zip(stretches, rows, rings, strict=True)
            ]
            return join_blocks(target.gene, blocks)

        at_once = max(_FEWEST_PERMUTATIONS_AT_ONCE, _PERMUTED_VALUES_AT_ONCE // len(values))
        parts = spans(samples.count, at_once)
        return WindowNulls.concatenated([against(samples.permuted(values, part)) for part in parts])


def _window_owners(targets: Sequence[Target], genes: Genes) -> list[int]:
    """For each target, the first gene that has the same interval and TSS, and so its window."""
    own = [target.gene for target in targets]
    places = zip(genes.first_base[own], genes.last_base[own], genes.tss[own], strict=True)
    first: dict[tuple[int, int, int], int] = {}
    return [first.setdefault(place, gene) for place, gene in zip(places, own, strict=True)]


def _templates_of(origin: Origin) -> list[int]:
    return list(origin.weights) if isinstance(origin, Between) else []


def _rings(
    block: ScanBlock,
    rows: dict[int, slice],
    weighing: Weighing,
    genes: Genes,
    plan: NullPlan,
    dof: int,
) -> SumsOfPowers | None:
    return ring_sums(block, rows, weighing, genes, plan.priors, dof) if plan.priors else None
