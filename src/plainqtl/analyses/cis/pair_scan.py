"""Every gene-variant pair, and each gene's lead."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis.records import PAIRS, Lead, Pair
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
from plainqtl.store.pairs_file import pair_schema
from plainqtl.store.rows import to_rows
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
        lead_rows, lead_t2 = [], []
        top = 0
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
            lead_rows.append(top + lead)
            lead_t2.append(tests.t2[lead])
            top += len(window)
        if not tested:
            return Batch({})
        effects = {
            "slope": np.concatenate(slopes),
            "slope_se": np.concatenate(errors),
            "pval_nominal": np.concatenate(pvalues),
        }
        is_listed = np.concatenate([own <= shortlist_limit(len(own)) for own in pvalues])
        pairs = pa.table(self._labels.columns(tested) | effects)
        best = to_rows(pairs.take(lead_rows).cast(pair_schema(PAIRS)), Pair)
        leads = {
            gene: _lead(pair, len(window), t2)
            for (gene, window), pair, t2 in zip(tested.items(), best, lead_t2, strict=True)
        }
        return Batch(leads, pairs, np.flatnonzero(is_listed))


def _lead(pair: Pair, num_var: int, t2: float) -> Lead:
    return Lead(
        phenotype_id=pair.phenotype_id,
        variant=pair.variant,
        effect=pair.effect,
        status=TESTED,
        num_var=num_var,
        t2=t2,
    )
