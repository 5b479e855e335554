"""Go back to the genotypes of a finished run, with its own settings."""

from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis.records import GENES, PAIRS, GeneResult, Pair
from plainqtl.errors import InputError, some
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.scan.association import Tests
from plainqtl.scan.genome import Genome, match_contigs
from plainqtl.scan.parts import Part
from plainqtl.scan.targets import Target
from plainqtl.scan.window import WindowVariants
from plainqtl.settings import Paths, as_paths
from plainqtl.store.pairs_reader import PairsReader
from plainqtl.store.results import Results
from plainqtl.variants.batch import Variants, join_variants
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import ID_REACH

_SAME_EFFECT = 1e-3  # relative: far above rounding, and far below any change in the genotypes


class Rescan(Genome):
    """The genotypes may have moved or changed format; `require_same` checks them gene by gene."""

    def __init__(self, run: Results, genotypes: Paths | None, pool: Pool) -> None:
        field = run.settings["genotype_field"]
        paths = as_paths(genotypes) or _own_genotypes(run)
        source = Genotypes(paths, "auto" if "+" in field else field, pool)
        filters = {item.name: run.settings[item.name] for item in fields(VariantSettings)}
        contigs = match_contigs(run.fit.design, source)
        super().__init__(run.fit, source, contigs, VariantSettings(**filters), pool)
        self.folder = run.folder
        self.results: dict[str, GeneResult] = {row.phenotype_id: row for row in run.rows(GENES)}
        self._pairs = _pairs_to_match(run, source)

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

    def require_same_window(self, gene: int, variants: WindowVariants, tests: Tests) -> None:
        """Other files than the run's may share its leads, and yet differ at other variants."""
        if self._pairs is None:
            return
        name, sd = self.fit.genes.ids[gene], self.fit.sd[gene]
        pairs = self._pairs.of(name)
        if not same_variants(pairs, variants.table):
            raise self.mismatch(name)
        if not same_slopes(pairs, sd * tests.slope, sd * tests.slope_se):
            raise self.mismatch(name)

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


def same_variants(pairs: pa.Table, variants: pa.RecordBatch) -> bool:
    return all(variants[x].to_pylist() == pairs[x].to_pylist() for x in ("pos", "ref", "alt"))


def same_slopes(pairs: pa.Table, slopes: np.ndarray, errors: np.ndarray) -> bool:
    stored = np.array([pairs[column].to_numpy() for column in ("slope", "slope_se")])
    # Rounding in the run is far below this, even where a variant explains a whole gene.
    slack = 0.01 * stored[1] + 1e-3 * np.abs(stored[0])
    return bool((np.abs(np.array([slopes, errors]) - stored) <= slack).all())


def _pairs_to_match(run: Results, source: Genotypes) -> PairsReader | None:
    """None for the very files of the run, which need no such check."""
    own, given = run.record.genotypes, source.identity
    if all(own[name] == given[name] for name in own.keys() & given.keys()):
        return None
    if not run.has(PAIRS):
        log.warning(
            f"{source.name} is not the run's own file, and {run.folder} has no {PAIRS.file}. Only "
            "each gene's lead is checked against the run."
        )
        return None
    return PairsReader(run, PAIRS)


def _own_genotypes(run: Results) -> list[Path]:
    paths = [Path(path) for path in run.record.genotype_paths]
    gone = [path for path in paths if not path.exists()]
    if gone:
        raise InputError(f"The run's genotypes are no longer at {some(gone)}. Give --genotypes.")
    return paths
