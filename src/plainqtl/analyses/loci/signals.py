"""SuSiE on a gene's window, under the gene's precision and the weighted test's prior."""

from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.analyses.cis.weighted.priors import Priors, distances_to
from plainqtl.analyses.cis.weighted.weights_file import VariantWeights
from plainqtl.analyses.loci.settings import RUNS_PRIOR, SignalSettings
from plainqtl.analyses.loci.windows import GeneWindow
from plainqtl.errors import InputError
from plainqtl.settings import Options
from plainqtl.stats import susie
from plainqtl.store.results import Results
from plainqtl.tables.text import file_identity

PRIOR = "prior (of the signals)"  # among the settings, where the run has its own `prior`


def signal_settings(options: Options) -> dict[str, Any]:
    asked = options[SignalSettings]
    prior = file_identity(asked.prior) if isinstance(asked.prior, Path) else asked.prior
    return {PRIOR: prior, "max_signals": asked.max_signals}


class SignalModel:
    def __init__(self, run: Results, options: Options) -> None:
        asked = options[SignalSettings]
        self.most_signals = asked.max_signals
        is_file = isinstance(asked.prior, Path)
        self._shape = None if is_file or asked.prior == RUNS_PRIOR else str(asked.prior)
        contigs = list(run.record.genotypes)
        self._weights = None
        if isinstance(asked.prior, Path):
            self._weights = VariantWeights(asked.prior, contigs)
        elif asked.prior == RUNS_PRIOR and run.summary.get("prior_file"):
            self._weights = _runs_weights(run, contigs)

    def prior(self, window: GeneWindow) -> np.ndarray:
        """[variants] π, which is all zeros if the user's weights are."""
        weighted, genes, gene = window.result.weighted, window.labels.genes, window.target.gene
        shape = self._shape or (weighted.prior if weighted else "flat")
        distances = distances_to(genes.first_base[gene], genes.last_base[gene], window.variants.pos)
        (prior,) = Priors([shape]).smooth(distances)
        if self._weights:
            stretches, contig = window.variants.stretches, window.labels.contig
            listed = [
                self._weights.of(part.block.variants[part.rows], contig) for part in stretches
            ]
            prior *= np.nan_to_num(np.concatenate(listed), nan=1.0)
        return prior / (prior.sum() or 1)

    def fit(self, window: GeneWindow, prior: np.ndarray) -> susie.Effects:
        """Of the minor alleles, in units of the gene's standard deviation."""
        return susie.fit(regression(window), prior, self.most_signals)


def regression(window: GeneWindow) -> susie.Regression:
    target, variants = window.target, window.variants

    def gram_times(effects: np.ndarray) -> np.ndarray:
        return variants.products(target.times(variants.combination(effects)[None])[0])

    samples = target.dimensions / target.kappa  # κ scales the noise, as in every test
    return susie.Regression(*window.sums, target.total, samples, gram_times)


def _runs_weights(run: Results, contigs: list[str]) -> VariantWeights:
    path = Path(run.summary["prior_file"])
    if not path.is_file() and (run.folder / path.name).is_file():  # it has moved with the folder
        path = run.folder / path.name
    weights = VariantWeights(path, contigs) if path.is_file() else None
    if weights is None or run.settings["prior"] != f"file {weights.identity}":
        raise InputError(
            f"The run's weights are no longer in {path}. Give their file with --prior, or do "
            "without them with --prior gtex."
        )
    return weights
