"""Go back to the genotypes of a finished run, with its own settings."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

import numpy as np

from plainqtl.analyses.cis.records import GENES, GeneResult, Pair
from plainqtl.errors import InputError, some
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.pool import Pool
from plainqtl.scan.genome import Genome, match_contigs
from plainqtl.scan.parts import Part
from plainqtl.scan.targets import Target
from plainqtl.settings import Paths, as_paths
from plainqtl.store.results import Results
from plainqtl.variants.batch import Variants, join_variants
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import ID_REACH

_SAME_EFFECT = 1e-3  # relative: far above rounding, and far below any change in the genotypes


class Rescan(Genome):
    """The genotypes may have moved or changed format; `require_same` checks them gene by gene."""

    def __init__(self, run: Results, genotypes: Paths | None, pool: Pool) -> None:
        source = open_genotypes(run, genotypes, pool)
        filters = {item.name: run.settings[item.name] for item in fields(VariantSettings)}
        contigs = match_contigs(run.fit.design, source)
        super().__init__(run.fit, source, contigs, VariantSettings(**filters), pool)
        self.folder = run.folder
        self.results: dict[str, GeneResult] = {row.phenotype_id: row for row in run.rows(GENES)}

    def genotyped_parts(self, names: list[str]) -> Iterator[tuple[str, Part]]:
        """Each contig of these tested genes, which the genotypes must still have."""
        for part in self.parts(self.fit.genes.named(names)):
            if part.contig is not None:
                yield part.contig, part
            elif len(part.genes):
                raise self.mismatch(self.fit.genes.ids[part.genes[0]])

    def require_same(self, lead: Pair, num_var: int) -> None:
        """The window must have the run's number of variants, and the run's lead."""
        known = self.results[lead.phenotype_id]
        assert known.variant and known.effect and known.call, "the gene was not tested"
        found_at = lead.variant.pos, lead.variant.ref, lead.variant.alt
        same_variant = found_at == (known.variant.pos, known.variant.ref, known.variant.alt)
        same_effect = np.allclose(
            [lead.effect.slope, lead.effect.slope_se],
            [known.effect.slope, known.effect.slope_se],
            rtol=_SAME_EFFECT,
            atol=0,
        )
        if not (same_variant and same_effect and num_var == known.call.num_var):
            raise self.mismatch(lead.phenotype_id)

    def mismatch(self, name: str) -> InputError:
        return InputError(
            f"{self.genotypes.name}: these are not the genotypes of the run in {self.folder}: they "
            f"give gene {name} another result. Give the run's own with --genotypes."
        )

    def windows(self, names: list[str]) -> Iterator[tuple[str, Target, Variants]]:
        """Each of these tested genes, with all the variants of its window."""
        ids = self.fit.genes.ids
        for _, part in self.genotyped_parts(names):
            targets = {target.gene: target for target in self.targets.build(part.windows.genes)}
            for genes in self._neighbours(part):
                for gene, pieces in self._slide(self.parts(genes)[0]):
                    if not pieces:
                        raise self.mismatch(ids[gene])
                    yield ids[gene], targets[gene], join_variants(pieces)

    def stretches(self, part: Part) -> list[Part]:
        """The part in testing order, split where it is quicker to seek than to read on."""
        windows = part.windows
        lowest_to_come = np.minimum.accumulate(windows.low[::-1])[::-1]
        gaps = lowest_to_come[1:] - np.maximum.accumulate(windows.high)[:-1]
        far = (gaps > 2 * ID_REACH) & self.genotypes.seekable
        return [self.parts(genes)[0] for genes in np.split(windows.genes, np.flatnonzero(far) + 1)]

    def _neighbours(self, part: Part) -> list[np.ndarray]:
        """The genes by first position, split where it is quicker to seek than to read on."""
        order = np.argsort(part.windows.low, kind="stable")
        gaps = part.windows.low[order][1:] - np.maximum.accumulate(part.windows.high[order])[:-1]
        far = (gaps > 2 * ID_REACH) & self.genotypes.seekable
        return np.split(part.windows.genes[order], np.flatnonzero(far) + 1)

    def _slide(self, part: Part) -> Iterator[tuple[int, list[Variants]]]:
        """One pass for windows in order of their first position, holding only the current one."""
        stream = iter(self.variants(part))
        held: list[Variants] = []
        windows = part.windows
        for gene, low, high in zip(windows.genes, windows.low, windows.high, strict=True):
            held = [piece for piece in held if piece.pos[-1] >= low]
            while not held or held[-1].pos[-1] <= high:
                piece = next(stream, None)
                if piece is None:
                    break
                held.append(piece)
            inside = [piece[slice(*np.searchsorted(piece.pos, [low, high + 1]))] for piece in held]
            yield gene, [piece for piece in inside if len(piece)]


def open_genotypes(run: Results, genotypes: Paths | None, pool: Pool) -> Genotypes:
    """By default the run's own, and from the field that it read."""
    field = run.settings["genotype_field"]
    paths = as_paths(genotypes) or _own_genotypes(run)
    return Genotypes(paths, "auto" if "+" in field else field, pool)


def _own_genotypes(run: Results) -> list[Path]:
    paths = [Path(path) for path in run.record.genotype_paths]
    gone = [path for path in paths if not path.exists()]
    if gone:
        raise InputError(f"The run's genotypes are no longer at {some(gone)}. Give --genotypes.")
    return paths
