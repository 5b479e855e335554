"""A fit's genes laid along the genotypes: their parts, and each part's variants."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.fitting.design import Design
from plainqtl.fitting.fit import Fit
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.pool import Pool
from plainqtl.scan.builders import Builder, target_builder
from plainqtl.scan.parts import Part, split_parts
from plainqtl.scan.sweep import Scanner, sweep
from plainqtl.tables.samples import no_overlap
from plainqtl.variants.batch import Variants
from plainqtl.variants.screening import Fate, Screen, Screened
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import ID_REACH, VariantReader


def match_contigs(design: Design, genotypes: Genotypes) -> dict[int, str]:
    """Check that the genotypes suit the design; return each chromosome's contig, in file order."""
    absent = sorted(set(design.donors).difference(genotypes.samples))
    if len(absent) == len(set(design.donors)):
        raise no_overlap("the fit", design.donors, genotypes.name, genotypes.samples)
    if absent:
        raise InputError(
            f"{len(absent)} samples of the fit are not in {genotypes.name}: {some(absent)}. "
            "Make the fit with `fit-covariates --genotypes`, which keeps genotyped samples only."
        )
    spelled = design.genes.table.chrom.groupby(design.genes.chromosome_codes).first()
    matches = genotypes.match(list(spelled))
    codes = {matches[name]: code for code, name in spelled.items() if name in matches}
    return {codes[contig]: contig for contig in genotypes.contigs if contig in codes}


class Genome:
    """`contigs` is what `match_contigs` gave."""

    def __init__(
        self,
        fit: Fit,
        genotypes: Genotypes,
        contigs: dict[int, str],
        settings: VariantSettings,
        pool: Pool,
    ) -> None:
        self.fit = fit
        self.genotypes = genotypes
        self.pool = pool
        self._contigs = contigs
        self._window = settings.window
        screen = Screen(settings, fit.basis)
        self._reader = VariantReader(genotypes, fit.design.donors, screen, pool)

    @cached_property
    def targets(self) -> Builder:
        return target_builder(self.fit, self.pool)

    def parts(self, genes: np.ndarray, whole: bool = False) -> list[Part]:
        """`genes` are in testing order. With `whole`, variants outside windows are read too."""
        return split_parts(self.fit.genes, genes, self._contigs, self._window, whole)

    def variants(self, part: Part, counts: Counter[str] | None = None) -> Iterator[Variants]:
        """Those in the part's windows. `counts` gains the fate of all that the part owns."""
        if part.contig is None:
            return
        start, end = part.owned
        if len(part.windows):
            start = min(start, int(part.windows.low.min()) - ID_REACH)
            end = max(end, int(part.windows.high.max()) + ID_REACH)
        for piece in self._reader.read(part.contig, start, end):
            if counts is not None:
                counts.update(_count_fates(piece.records, part))
            variants = piece.passing(part.windows.cover(piece.records.pos))
            if len(variants):
                yield variants

    def sweep(
        self, part: Part, scanners: Sequence[Scanner], counts: Counter[str] | None = None
    ) -> Iterator[tuple[int, Any]]:
        return sweep(self.variants(part, counts), part.windows, self.fit.basis, scanners, self.pool)


def _count_fates(records: Screened, part: Part) -> dict[str, int]:
    first, last = part.owned
    owned = (first <= records.pos) & (records.pos <= last)
    outside = (records.fates == Fate.tested) & ~part.neighbours.cover(records.pos)
    fates = np.where(outside, Fate.outside_windows, records.fates)[owned]
    totals = np.bincount(fates, minlength=len(Fate))
    counts = {fate.name: int(totals[fate]) for fate in Fate}
    remarks = records.remarks._asdict()
    return counts | {name: int(values[owned].sum()) for name, values in remarks.items()}
