"""Conditionally independent signals of a gene, by forward selection and a backward pass.

A few more covariates hardly change the null of a window, so every step is judged by the gene's own
null fit, with T² put on its scale of degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from plainqtl.analyses.cis.pair_scan import PairLabels
from plainqtl.scan.association import Association, Sums, Tests, Window, block_sums
from plainqtl.scan.sweep import ScanBlock, Stretch
from plainqtl.scan.targets import Target
from plainqtl.stats.null_fit import NullFit
from plainqtl.stats.plain_t import neg_log10_tail, tail

MOST_SIGNALS = 50


@dataclass(frozen=True)
class Signals:
    gene: int
    num_var: int
    lead: dict[str, Any]  # before any conditioning
    rows: list[dict[str, Any]]
    cut_short: bool


@dataclass
class IndependentScan:
    labels: PairLabels
    targets: Sequence[Target]
    nulls: dict[int, NullFit]  # by gene
    cut: float  # the largest pval_beta of an eGene
    batch: int = 8

    def on_block(self, block: ScanBlock) -> Sums:
        return block_sums(block, self.targets)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> list[Signals]:
        return [self._search(index, stretches) for index, stretches in windows.items()]

    def _search(self, index: int, stretches: list[Stretch]) -> Signals:
        target = self.targets[index]
        window = Window(stretches, self.labels.tss[target.gene])
        association = Association(window, target, index) if stretches else None
        if association is None or (first := association.test()) is None:
            return Signals(target.gene, 0, {}, [], False)

        def significant(given: list[int]) -> Tests | None:
            if not given:  # that an eGene has a first signal is already decided
                return first
            tests = association.test(given)
            null = self.nulls[target.gene]
            return tests if tests and null.pval_beta(_rescaled(tests, target)) <= self.cut else None

        chosen: list[int] = []
        while len(chosen) < MOST_SIGNALS and (tests := significant(chosen)):
            chosen.append(tests.lead)
        # Each signal is looked for again with all the others known: it may move, or vanish.
        signals: dict[int, Tests] = {}
        for variant in chosen:
            if tests := significant([other for other in chosen if other != variant]):
                signals.setdefault(tests.lead, tests)
        ranked = enumerate(signals.values() or [first], 1)
        rows = [self._row(window, target, tests) | {"rank": rank} for rank, tests in ranked]
        lead = self._row(window, target, first)
        return Signals(target.gene, len(window), lead, rows, len(chosen) == MOST_SIGNALS)

    def _row(self, window: Window, target: Target, tests: Tests) -> dict[str, Any]:
        labels = self.labels.columns({target.gene: window}, [np.array([tests.lead])])
        t2, sd = tests.t2[tests.lead], self.labels.sd[target.gene]
        null = self.nulls[target.gene]
        return (
            {name: column[0].as_py() for name, column in labels.items()}
            | null.parameters()
            | null.pvalues(_rescaled(tests, target))
            | {
                "slope": tests.slope[tests.lead] * sd,
                "slope_se": tests.slope_se[tests.lead] * sd,
                "pval_nominal": float(tail(t2, tests.dof)),
                "neg_log10_pval": neg_log10_tail(t2, tests.dof),
                "num_var": len(window),
                "dof": tests.dof,
            }
        )


def _rescaled(tests: Tests, target: Target) -> float:
    return float(tests.t2[tests.lead]) * tests.dof / (target.dimensions - 1)
