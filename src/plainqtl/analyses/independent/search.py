"""Conditionally independent signals of a gene, by forward selection and a backward pass.

A few more covariates hardly change the null of a window, so every step is judged by the gene's own
null fit, with T² put on its scale of degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from plainqtl.analyses.cis.records import Effect, Pair
from plainqtl.analyses.gene_level import WindowTest
from plainqtl.fitting.fit import Fit
from plainqtl.scan.association import Association, Tests, block_sums
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.labels import Labels
from plainqtl.scan.sweep import Stretch
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants
from plainqtl.stats.null_fit import NullFit
from plainqtl.stats.plain_t import neg_log10_tail, tail

MOST_SIGNALS = 50


@dataclass(frozen=True)
class Signal:
    pair: Pair
    rank: int
    num_var: int
    test: WindowTest
    neg_log10_pval: float


@dataclass(frozen=True)
class Search:
    """What was found in one gene's window."""

    gene: int
    first: Signal | None  # before any conditioning; None if the window is empty
    signals: list[Signal]
    cut_short: bool = False


@dataclass(frozen=True)
class _Step:
    """The best variant, given some others."""

    lead: int
    tests: Tests
    rescaled_t2: float


@dataclass
class SignalScanner:
    fit: Fit
    labels: Labels
    targets: Sequence[Target]
    nulls: dict[int, NullFit]  # by gene
    cut: float  # the largest pval_beta of an eGene
    batch: int = 8

    def on_block(self, block: ScanBlock) -> None:
        block_sums(block, self.targets)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> list[Search]:
        return [self._search(index, stretches) for index, stretches in windows.items()]

    def _search(self, index: int, stretches: list[Stretch]) -> Search:
        target = self.targets[index]
        if not stretches:
            return Search(target.gene, None, [])
        window = WindowVariants(stretches, self.fit.genes.tss[target.gene])
        association = Association(window, self.targets, index)
        first = self._step(association.test(), window)

        def significant(given: list[int]) -> _Step | None:
            if not given:  # that an eGene has a first signal is already decided
                return first
            tests = association.test_given(given)
            if tests is None:
                return None
            step = self._step(tests, window)
            return step if self.nulls[target.gene].pval_beta(step.rescaled_t2) <= self.cut else None

        chosen: list[int] = []
        while len(chosen) < MOST_SIGNALS and (step := significant(chosen)):
            chosen.append(step.lead)
        # Each signal is looked for again with all the others known: it may move, or vanish.
        kept: dict[int, _Step] = {}
        for variant in chosen:
            step = significant([other for other in chosen if other != variant])
            if step:
                kept.setdefault(step.lead, step)
        ranked = enumerate(kept.values() or [first], 1)
        return Search(
            target.gene,
            first=self._signal(target.gene, window, first, 1),
            signals=[self._signal(target.gene, window, step, rank) for rank, step in ranked],
            cut_short=len(chosen) == MOST_SIGNALS,
        )

    def _step(self, tests: Tests, window: WindowVariants) -> _Step:
        lead = window.lead(tests.t2)
        return _Step(lead, tests, float(tests.t2[lead]) * tests.dof / self.fit.dof)

    def _signal(self, gene: int, window: WindowVariants, step: _Step, rank: int) -> Signal:
        tests, lead = step.tests, step.lead
        effect = Effect(
            slope=tests.slope[lead] * self.fit.sd[gene],
            slope_se=tests.slope_se[lead] * self.fit.sd[gene],
            pval_nominal=float(tail(tests.t2[lead], tests.dof)),
        )
        return Signal(
            pair=Pair(self.fit.genes.ids[gene], self.labels.variant(gene, window, lead), effect),
            rank=rank,
            num_var=len(window),
            test=WindowTest.of(step.rescaled_t2, tests.dof, self.nulls[gene]),
            neg_log10_pval=neg_log10_tail(tests.t2[lead], tests.dof),
        )
