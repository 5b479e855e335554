"""Every gene-variant pair, and each gene's lead."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis.records import PAIRS, Effect, Lead
from plainqtl.analyses.protocol import TESTED, Batch, Scan, ScannerMaker
from plainqtl.analyses.samples.evidence import with_evidence, with_first_evidence
from plainqtl.fitting.fit import Fit
from plainqtl.scan.association import Association, block_sums
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.genome import Genome
from plainqtl.scan.labels import Labels
from plainqtl.scan.sweep import Stretch
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants
from plainqtl.stats.plain_t import many_tails


class PairScan(Scan):
    kind = PAIRS
    command = "call-cis"

    def start(self, genome: Genome) -> ScannerMaker:
        return partial(PairScanner, genome.fit)

    def condensed(self, rows: list[Any], fit: Fit) -> list[Any]:
        return with_first_evidence(rows, fit.genes, len(fit.samples))


class _Tested(NamedTuple):
    window: WindowVariants
    effects: dict[str, np.ndarray]  # by column, for every variant
    lead: Lead


class LeadScanner:
    """Tests every pair, and keeps only the leads."""

    batch = 96

    def __init__(self, fit: Fit, labels: Labels, targets: Sequence[Target]) -> None:
        self._fit = fit
        self._labels = labels
        self._targets = targets

    def on_block(self, block: ScanBlock) -> None:
        block_sums(block, self._targets)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> Batch[Lead]:
        tested = {
            self._targets[index].gene: self._test(index, stretches)
            for index, stretches in windows.items()
            if stretches
        }
        if not tested:
            return Batch({})
        return Batch({gene: own.lead for gene, own in tested.items()}, self._pairs(tested))

    def _pairs(self, tested: dict[int, _Tested]) -> pa.Table | None:
        return None

    def _test(self, index: int, stretches: list[Stretch]) -> _Tested:
        gene = self._targets[index].gene
        window = WindowVariants(stretches, self._fit.genes.tss[gene])
        tests = Association(window, self._targets, index).test()
        effects = {
            "slope": (tests.slope * self._fit.sd[gene]).astype(np.float32),
            "slope_se": (tests.slope_se * self._fit.sd[gene]).astype(np.float32),
            "pval_nominal": many_tails(tests.t2, tests.dof),
        }
        best = window.lead(tests.t2)
        lead = Lead(
            phenotype_id=self._fit.genes.ids[gene],
            variant=self._labels.variant(gene, window, best),
            effect=Effect(**{name: values[best] for name, values in effects.items()}),
            status=TESTED,
            num_var=len(window),
            t2=tests.t2[best],
        )
        return _Tested(window, effects, with_evidence(lead, best, window, self._fit, self._labels))


class PairScanner(LeadScanner):
    def _pairs(self, tested: dict[int, _Tested]) -> pa.Table:
        labels = self._labels.columns({gene: own.window for gene, own in tested.items()})
        effects = [own.effects for own in tested.values()]
        joined = {name: np.concatenate([own[name] for own in effects]) for name in effects[0]}
        return pa.table(labels | joined)
