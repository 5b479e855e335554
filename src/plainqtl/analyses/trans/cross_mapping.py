"""Reads of one gene may be counted for another, whose false trans-eQTL is then a true cis-eQTL.

So a gene is not tested against the variants near any gene that it cross-maps with: its *zones*.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plainqtl.chromosomes import canonical, match_chromosomes
from plainqtl.errors import InputError, some
from plainqtl.fitting.genes import Genes
from plainqtl.runtime.log import log
from plainqtl.tables.annotation import read_annotation, without_copies
from plainqtl.tables.gene_ids import GeneIndex
from plainqtl.tables.gene_pairs import GenePairs, read_gene_pairs

_GENE_SPACING = 1 << 34  # keeps the zones of different genes apart on one axis

_Place = tuple[str, int, int]  # a chromosome, and the first and last base


@dataclass(frozen=True)
class Zones:
    """Disjoint stretches of one contig, by the gene's column and then by position."""

    genes: int
    columns: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def none(cls, genes: int) -> "Zones":
        return cls(genes, *np.empty((3, 0), np.int64))

    @classmethod
    def merged(cls, genes: int, columns: np.ndarray, low: np.ndarray, high: np.ndarray) -> "Zones":
        if not len(columns):
            return cls.none(genes)
        order = np.lexsort((low, columns))
        columns, low, high = columns[order], low[order], high[order]
        offsets = columns * _GENE_SPACING
        reach = np.maximum.accumulate(offsets + high)
        firsts = np.flatnonzero(np.append(True, (offsets + low)[1:] > reach[:-1]))
        return cls(genes, columns[firsts], low[firsts], np.maximum.reduceat(high, firsts))

    def blank(self, values: np.ndarray, columns: np.ndarray, pos: np.ndarray, blank: float) -> None:
        """`values` are [columns, positions]."""
        starts = np.searchsorted(self.columns, columns)
        stops = np.searchsorted(self.columns, columns, "right")
        for row in np.flatnonzero(stops > starts):
            own = slice(starts[row], stops[row])
            firsts = np.searchsorted(pos, self.low[own])
            ends = np.searchsorted(pos, self.high[own], "right")
            for zone in np.flatnonzero(ends > firsts):
                values[row, firsts[zone] : ends[zone]] = blank

    def count(self, pos: np.ndarray) -> np.ndarray:
        """For each gene, how many of these rising positions lie in its zones."""
        inside = np.searchsorted(pos, self.high, "right") - np.searchsorted(pos, self.low)
        return np.bincount(self.columns, inside, self.genes).astype(np.int64)


class CrossMapping:
    """A pair counts both ways. `tested` are the job's genes, by column."""

    def __init__(
        self, path: Path, annotation: Path | None, window: int, genes: Genes, tested: np.ndarray
    ) -> None:
        self._pairs = read_gene_pairs(path)
        self._window = window
        self._genes = len(tested)
        members = _members(self._pairs.ids, genes)
        if not any(members):
            raise InputError(
                f"{path} has none of the run's genes.\n  run: {some(genes.ids, 3)}\n  "
                f"pairs: {some(self._pairs.ids, 3)}\nGive pairs with the expression's ids."
            )
        places = _places(self._pairs.ids, members, genes, annotation)
        _describe(self._pairs, members, places, path, annotation)
        column_of = dict(zip(tested.tolist(), range(len(tested)), strict=True))
        self._columns = _Lists([[column_of[x] for x in own if x in column_of] for own in members])
        self._places = places

    def zones(self, contigs: list[str]) -> Iterator[Zones]:
        """Those on each of these contigs of the genotypes."""
        contig_of = match_chromosomes({x[0] for own in self._places for x in own}, contigs)
        for contig in contigs:
            here = [[x[1:] for x in own if contig_of.get(x[0]) == contig] for own in self._places]
            yield self._around(_Lists(here))

    def _around(self, stretches: "_Lists") -> Zones:
        pairs, columns = self._pairs, self._columns
        genes, partners = [], []
        for gene, partner in ((pairs.first, pairs.second), (pairs.second, pairs.first)):
            matters = (stretches.sizes > 0)[partner] & (columns.sizes > 0)[gene]
            genes.append(gene[matters])
            partners.append(partner[matters])
        pair, own_columns = columns.of(np.concatenate(genes))
        row, own_stretches = stretches.of(np.concatenate(partners)[pair])
        first, last = own_stretches.reshape(-1, 2).T
        return Zones.merged(
            self._genes, own_columns[row], first - self._window, last + self._window
        )


class _Lists:
    """A list for each listed gene, as flat arrays."""

    def __init__(self, lists: list[list[int]] | list[list[tuple[int, int]]]) -> None:
        self.sizes = np.array([len(own) for own in lists])
        self._starts = np.cumsum(self.sizes) - self.sizes
        self._items = np.array([item for own in lists for item in own], np.int64)

    def of(self, listed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All the items of these genes' lists, after the place in `listed` that each is from."""
        sizes = self.sizes[listed]
        origins = np.repeat(np.arange(len(listed)), sizes)
        within = np.arange(len(origins)) - (np.cumsum(sizes) - sizes)[origins]
        return origins, self._items[self._starts[listed][origins] + within]


def _members(listed: list[str], genes: Genes) -> list[list[int]]:
    """For each listed gene, the run's phenotypes that have it as their id, group or name."""
    rows = defaultdict(set)
    for spellings in (genes.ids, genes.table.group_id, genes.names):
        for gene, spelling in enumerate(spellings):
            if isinstance(spelling, str):
                rows[spelling].add(gene)
    index = GeneIndex(rows)
    return [sorted({gene for found in index.find(name) for gene in rows[found]}) for name in listed]


def _places(
    listed: list[str], members: list[list[int]], genes: Genes, annotation: Path | None
) -> list[list[_Place]]:
    """Where the run has each listed gene; or else where the annotation has its TSS."""
    sites = read_annotation(annotation) if annotation else {}
    index = GeneIndex(sites)
    names, codes = genes.chromosome_names, genes.chromosome_codes
    places = []
    for name, own in zip(listed, members, strict=True):
        found = {(names[codes[x]], genes.first_base[x], genes.last_base[x]) for x in own}
        if not found:
            known = without_copies({site for key in index.find(name) for site in sites[key]})
            stretches = {x: (x.tss, x.tss) if x.tss else x.body for x in known}
            found = {(canonical(x.chrom), *ends) for x, ends in stretches.items() if ends}
        places.append(sorted(found))
    return places


def _describe(
    pairs: GenePairs,
    members: list[list[int]],
    places: list[list[_Place]],
    path: Path,
    annotation: Path | None,
) -> None:
    in_run = np.array([bool(own) for own in members])
    is_partner = np.zeros(len(members), bool)
    is_partner[pairs.first[in_run[pairs.second]]] = True
    is_partner[pairs.second[in_run[pairs.first]]] = True
    log.info(
        f"{path}: {len(pairs.first):,} cross-mapping pairs; {in_run.sum():,} genes are the run's."
    )
    unplaced = [pairs.ids[listed] for listed in np.flatnonzero(is_partner) if not places[listed]]
    if unplaced:
        log.warning(
            f"{len(unplaced):,} of the {is_partner.sum():,} genes that cross-map with the run's "
            f"are not in {annotation or 'the run'}, so the variants near them are still tested: "
            f"{some(sorted(unplaced))}. Give --genes the annotation that {path.name} was made with."
        )
