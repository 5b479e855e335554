"""Go back to the genotypes of a finished run, with its own settings."""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.pool import Pool
from plainqtl.scan.genome import Scan, match_fit
from plainqtl.scan.parts import Part, testing_order
from plainqtl.scan.targets import Target
from plainqtl.settings import Paths, as_paths
from plainqtl.store.results import Results
from plainqtl.variants.batch import Variants, join_variants
from plainqtl.variants.settings import VariantSettings
from plainqtl.variants.stream import ID_REACH


class Rescan(Scan):
    """The genotypes may have moved or changed format; `require_same` checks them gene by gene."""

    def __init__(self, results: Results, genotypes: Paths | None, pool: Pool) -> None:
        paths = as_paths(genotypes) or [Path(path) for path in results.record["genotype_paths"]]
        if not as_paths(genotypes) and (gone := [path for path in paths if not path.exists()]):
            raise InputError(
                f"The run's genotypes are no longer at {some(gone)}. Give --genotypes."
            )
        field = results.settings["genotype_field"]
        source = Genotypes(paths, field if field in ("GT", "DS") else "auto", pool)
        settings = VariantSettings(
            **{f.name: results.settings[f.name] for f in fields(VariantSettings)}
        )
        super().__init__(results.fit, source, match_fit(results.fit, source), settings, pool)
        self.folder = results.folder
        self.leads = {row["phenotype_id"]: row for row in results.genes.to_pylist()}

    def rows_of(self, names: Iterable[str]) -> np.ndarray:
        """These genes' rows in the fit, in testing order."""
        order = testing_order(self.fit)
        return order[self.fit.genes.phenotype_id.isin(set(names)).to_numpy()[order]]

    def genotyped_parts(self, genes: np.ndarray) -> Iterator[tuple[str, Part]]:
        """Each contig of these tested genes, which the genotypes must still have."""
        for part in self.parts(genes):
            if part.contig is not None:
                yield part.contig, part
            elif len(part.genes):
                raise self.mismatch(self.fit.genes.phenotype_id.iloc[part.genes[0]])

    def require_same(self, name: str, num_var: int, found: dict[str, Any]) -> None:
        """The window must have the run's number of variants, and the run's lead."""
        lead = self.leads[name]
        if (
            num_var != lead["num_var"]
            or any(found[key] != lead[key] for key in ("pos", "ref", "alt"))
            or not all(np.isclose(found[key], lead[key], 1e-3, 0) for key in ("slope", "slope_se"))
        ):
            raise self.mismatch(name)

    def mismatch(self, name: str) -> InputError:
        return InputError(
            f"{self.genotypes.name}: these are not the genotypes of the run in {self.folder}: they "
            f"give gene {name} another result. Give the run's own with --genotypes."
        )

    def windows(self, names: Iterable[str]) -> Iterator[tuple[str, Target, Variants]]:
        """Each of these tested genes, with all the variants of its window."""
        ids = self.fit.genes.phenotype_id.to_numpy()
        for _, part in self.genotyped_parts(self.rows_of(names)):
            targets = {target.gene: target for target in self.targets(part.windows.genes)}
            for genes in self._neighbours(part):
                for gene, pieces in self._slide(self.parts(genes)[0]):
                    if not pieces:
                        raise self.mismatch(ids[gene])
                    yield ids[gene], targets[gene], join_variants(pieces)

    def _neighbours(self, part: Part) -> list[np.ndarray]:
        """The genes by first position, split where it is quicker to seek than to read on."""
        order = np.argsort(part.windows.low, kind="stable")
        gaps = part.windows.low[order][1:] - np.maximum.accumulate(part.windows.high[order])[:-1]
        far = (gaps > 2 * ID_REACH) & self.genotypes.seekable
        return np.split(part.windows.genes[order], np.flatnonzero(far) + 1)

    def _slide(self, part: Part) -> Iterator[tuple[int, list[Variants]]]:
        """One pass for windows in order of their first position, holding only the current one."""
        stream, held = iter(self.variants(part)), list[Variants]()
        windows = part.windows
        for gene, low, high in zip(windows.genes, windows.low, windows.high, strict=True):
            held = [piece for piece in held if piece.pos[-1] >= low]
            while (not held or held[-1].pos[-1] <= high) and (more := next(stream, None)):
                held.append(more)
            inside = (piece[slice(*np.searchsorted(piece.pos, [low, high + 1]))] for piece in held)
            yield gene, [piece for piece in inside if len(piece)]
