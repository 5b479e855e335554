"""Every gene-variant pair, and each gene's lead."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis.records import PAIRS, Effect, Lead
from plainqtl.analyses.protocol import TESTED, Batch, Scan, ScannerMaker
from plainqtl.fitting.fit import Fit
from plainqtl.scan.association import Association, block_sums
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.genome import Genome
from plainqtl.scan.labels import Labels
from plainqtl.scan.sweep import Stretch
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants
from plainqtl.stats.plain_t import many_tails
from plainqtl.store.shortlist import shortlist_limit


class PairScan(Scan):
    kind = PAIRS
    command = "call-cis"

    def start(self, genome: Genome) -> ScannerMaker:
        return partial(PairScanner, genome.fit)


class PairScanner:
    batch = 96

    def __init__(self, fit: Fit, labels: Labels, targets: Sequence[Target]) -> None:
        self._fit = fit
        self._labels = labels
        self._targets = targets

    def on_block(self, block: ScanBlock) -> None:
        block_sums(block, self._targets)

    def on_windows(self, windows: dict[int, list[Stretch]]) -> Batch[Lead]:
        tested: dict[int, WindowVariants] = {}
        leads = {}
        slopes, errors, pvalues = [], [], []
        for index, stretches in windows.items():
            if not stretches:
                continue
            gene = self._targets[index].gene
            window = WindowVariants(stretches, self._fit.genes.tss[gene])
            tests = Association(window, self._targets, index).test()
            slopes.append((tests.slope * self._fit.slope_unit[gene]).astype(np.float32))
            errors.append((tests.slope_se * self._fit.slope_unit[gene]).astype(np.float32))
            pvalues.append(many_tails(tests.t2, tests.dof))
            lead = window.lead(tests.t2)
            tested[gene] = window
            leads[gene] = Lead(
                phenotype_id=self._fit.genes.ids[gene],
                variant=self._labels.variant(gene, window, lead),
                effect=Effect(slopes[-1][lead], errors[-1][lead], pvalues[-1][lead]),
                status=TESTED,
                num_var=len(window),
                t2=tests.t2[lead],
            )
        if not tested:
            return Batch({})
        effects = {
            "slope": np.concatenate(slopes),
            "slope_se": np.concatenate(errors),
            "pval_nominal": np.concatenate(pvalues),
        }
        is_listed = np.concatenate([own <= shortlist_limit(len(own)) for own in pvalues])
        pairs = pa.table(self._labels.columns(tested) | effects)
        return Batch(leads, pairs, np.flatnonzero(is_listed))
