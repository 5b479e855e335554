"""The scan of each window's null: what it settles, and holds, before any variant is read."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.analyses.cis.null_choice import choose_null
from plainqtl.analyses.cis.null_samples import NullSamples
from plainqtl.analyses.cis.null_scanner import NullPlan, NullScanner
from plainqtl.analyses.cis.records import NULL
from plainqtl.analyses.cis.settings import DECOY_RULE, PriorSettings, prior_names
from plainqtl.analyses.cis.weighted.priors import Priors
from plainqtl.analyses.cis.weighted.weights_file import VariantWeights
from plainqtl.analyses.protocol import Scan, ScannerMaker, Study
from plainqtl.analyses.samples.keeping import first_of_each
from plainqtl.fitting.fit import Fit
from plainqtl.fitting.genes import Genes
from plainqtl.fitting.memory import SINGLE
from plainqtl.scan.genome import Genome
from plainqtl.stats.correlated_normals import NormalDraws
from plainqtl.stats.tying import TIED_SHARES
from plainqtl.values import lasting
from plainqtl.variants.settings import VariantSettings

_BLOCKS_HELD = 4
_CHECKED_GENES = 150  # at most this many of each chromosome also get the held-out check


class NullScan(Scan):
    kind = NULL
    command = "calibrate-null"

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._choice = choose_null(study)
        prior = study.options[PriorSettings].prior
        self._weights = None
        if isinstance(prior, Path):
            self.details = {"prior_file": str(lasting(prior))}
            self._weights = VariantWeights(prior, list(study.contigs.values()))
            prior = f"file {self._weights.identity}"
        self._priors = Priors(prior_names(prior)) if prior_names(prior) else None
        self.settings = self._choice.record() | {"prior": prior, "decoys": DECOY_RULE}
        per_sample = 2 * len(study.design.samples)  # the null vectors, as rows and as tiles
        templates = len(TIED_SHARES) * self._choice.uses_templates
        count = self._choice.settings.null_samples
        of_templates = templates * count * per_sample
        if self._choice.settings.null != "permutation":
            shapes = len(self._priors.ring_shapes) if self._priors else 0
            per_sample += _windows_held(study) * (1 + shapes)  # the maxima, and the sums
        if self._choice.settings.null == "interchrom":
            count = min(count, len(study.design.genes))
        self.bytes_per_contig = SINGLE * (count * per_sample + of_templates)

    def start(self, genome: Genome) -> ScannerMaker:
        choice, design = self._choice, genome.fit.design
        samples = NullSamples(genome, choice)
        plan = NullPlan(
            samples=samples,
            method=choice.settings.null_fit,
            priors=self._priors,
            weights=self._weights,
            atypical=design.atypical,
            checked=_genes_to_check(design.genes),
            normals=NormalDraws(samples.count, choice.seed) if choice.derives_groups else None,
        )
        return partial(NullScanner, plan, genome.fit)

    def condensed(self, rows: list[Any], fit: Fit) -> list[Any]:
        kept = {row.phenotype_id: row.kept for row in rows if row.kept}
        first = first_of_each(kept, fit.genes, len(fit.samples))
        return [replace(row, kept=first.get(row.phenotype_id)) for row in rows]


def _genes_to_check(genes: Genes) -> np.ndarray:
    """[genes] Evenly spaced along each chromosome, whichever of its genes a job has."""
    usable = genes.testing_order[genes.usable[genes.testing_order]]
    checked = np.zeros(len(genes), bool)
    for own in np.split(usable, 1 + np.flatnonzero(np.diff(genes.chromosome_codes[usable]))):
        checked[own[:: max(1, -(-len(own) // _CHECKED_GENES))]] = True
    return checked


def _windows_held(study: Study) -> int:
    """Where genes are densest, counted once for each block that they touch."""
    genes = study.design.genes
    intervals = np.column_stack([genes.chromosome_codes, genes.first_base, genes.last_base])
    chromosomes, starts, _ = np.unique(intervals[study.genes], axis=0).T
    stretches = starts // (2 * study.options[VariantSettings].window + 1)
    places = np.column_stack([chromosomes, stretches])
    densest = int(np.unique(places, axis=0, return_counts=True)[1].max(initial=0))
    return _BLOCKS_HELD * densest
