"""A pass over the genotypes for some of a fit's genes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.fitting.fit import Fit
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.pool import Pool
from plainqtl.scan.parts import Part, split_parts
from plainqtl.scan.sweep import Analysis, sweep
from plainqtl.scan.targets import Targets
from plainqtl.store import stored
from plainqtl.tables.samples import no_overlap
from plainqtl.variants.screening import Screen
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import VariantStream


def match_fit(fit: Fit, genotypes: Genotypes) -> dict[int, str]:
    """Check that the genotypes suit the fit; return each chromosome's contig, in file order."""
    if absent := sorted(set(fit.samples).difference(genotypes.samples)):
        if len(absent) == len(fit.samples):
            raise no_overlap("the fit", fit.samples, genotypes.name, genotypes.samples)
        raise InputError(
            f"{len(absent)} samples of the fit are not in {genotypes.name}: {some(absent)}. "
            "Make the fit with `fit-covariates --genotypes`, which keeps genotyped samples only."
        )
    spelled = fit.genes.chrom.groupby(fit.chromosomes[0]).first()
    matches = genotypes.match(list(spelled))
    codes = {matches[name]: code for code, name in spelled.items() if name in matches}
    return {codes[contig]: contig for contig in genotypes.contigs if contig in codes}


def genes_digest(genes: np.ndarray) -> str:
    return stored.digest(np.sort(genes).astype(np.int64))


class Scan:
    def __init__(
        self,
        fit: Fit,
        genotypes: Genotypes,
        contigs: dict[int, str],
        settings: VariantSettings,
        pool: Pool,
    ) -> None:
        self.fit, self.genotypes, self.settings, self.pool = fit, genotypes, settings, pool
        self._contigs, self._screen = contigs, Screen(settings, fit.basis)

    @cached_property
    def targets(self) -> Targets:
        return Targets(self.fit, self.pool)

    def parts(self, genes: np.ndarray, whole: bool = False) -> list[Part]:
        """`genes` are in testing order. With `whole`, variants outside windows are read too."""
        return split_parts(self.fit, genes, self._contigs, self.settings.window, whole)

    def variants(self, part: Part, counts: Counter[str] | None = None) -> VariantStream:
        counts = Counter() if counts is None else counts
        return VariantStream(
            self.genotypes, self.fit.samples, self._screen, part, self.pool, counts
        )

    def sweep(
        self, part: Part, analyses: Sequence[Analysis], counts: Counter[str] | None = None
    ) -> Iterator[tuple[int, Any]]:
        return sweep(self.variants(part, counts), part.windows, self.fit.basis, analyses, self.pool)
