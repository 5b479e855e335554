"""What an annotation adds to genes that already have a place: names, strands and extents.

`normalize` leaves those of its genes in a small table beside the BED, whose format has no room.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from plainqtl.chromosomes import canonical
from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.annotation import read_annotation, without_copies
from plainqtl.tables.gene_ids import GeneIndex
from plainqtl.tables.sites import Site
from plainqtl.tables.strands import UNKNOWN

NAME_COLUMNS = {"gene_name": object, "gene_start": "Int64", "gene_end": "Int64"}
COMPANION_HEADINGS = ("gene_id", "chr", "start", "end", "strand", "gene_name")
_NEAR = 10_000  # releases of one build's annotation seldom move a gene's ends by more


@dataclass(frozen=True)
class Annotation:
    path: Path
    sites: dict[str, set[Site]]
    asked_for: bool  # or else it was found beside the expression

    @classmethod
    def of(cls, expression: Path, given: Path | None) -> "Annotation | None":
        if given is not None:
            return cls(given, read_annotation(given), asked_for=True)
        companion = companion_of(expression)
        if not companion.is_file():
            return None
        return cls(companion, read_annotation(companion), asked_for=False)


def companion_of(expression: Path) -> Path:
    return beside_bed(expression, "plainqtl-genes.tsv")


def beside_bed(expression: Path, ending: str) -> Path:
    """The file that has the BED's name, with this in place of its own ending."""
    stem = re.sub(r"(\.bed)?(\.b?gz)?$", "", expression.name, flags=re.I)
    return expression.with_name(f"{stem.replace('.bed.', '_bed.')}.{ending}")


def write_companion(path: Path, sites: dict[str, Site]) -> None:
    rows = [
        (name, site.chrom, *(site.body or (site.tss, site.tss)), site.strand, site.symbol)
        for name, site in sites.items()
    ]
    pd.DataFrame(rows, columns=COMPANION_HEADINGS).to_csv(path, sep="\t", index=False)


def with_names(genes: pd.DataFrame, annotation: Annotation | None) -> pd.DataFrame:
    """A phenotype that is not annotated itself takes what its group has. Its own strand stays."""
    sites = _find_sites(genes, annotation) if annotation else [None] * len(genes)
    bodies = [site.body if site and site.body else (None, None) for site in sites]
    strands = [site.strand if site else UNKNOWN for site in sites]
    named = genes.assign(
        strand=genes.strand.where(genes.strand != UNKNOWN, strands),
        gene_name=pd.Series(
            [(site and site.symbol) or None for site in sites], genes.index, object
        ),
        gene_start=pd.array([first for first, _ in bodies], "Int64"),
        gene_end=pd.array([last for _, last in bodies], "Int64"),
    )
    if annotation:
        _describe(named, annotation)
    return named


def _find_sites(genes: pd.DataFrame, annotation: Annotation) -> list[Site | None]:
    index = GeneIndex(annotation.sites)
    found = []
    for gene in genes.itertuples():
        keys = [key for key in (gene.phenotype_id, gene.group_id) if isinstance(key, str)]
        partners: Sequence[str] = next(filter(None, map(index.find, keys)), [])
        listed = {site for partner in partners for site in annotation.sites[partner]}
        found.append(_nearest(listed, gene.chrom, gene.end))
    return found


def _nearest(listed: set[Site], chrom: str, position: int) -> Site | None:
    def remoteness(site: Site) -> tuple[bool, int]:
        return canonical(site.chrom) != canonical(chrom), abs(site.tss - position)

    sound = sorted(site for site in without_copies(listed) if site.body)
    return min(sound, key=remoteness, default=None)


def _describe(genes: pd.DataFrame, annotation: Annotation) -> None:
    path, placed = annotation.path, genes[genes.gene_start.notna()]
    if annotation.asked_for and not len(placed):
        raise InputError(
            f"{path} has none of the expression's genes.\n  expression: "
            f"{some(genes.phenotype_id, 3)}\n  annotation: {some(annotation.sites, 3)}\n"
            "Give --genes the annotation that the expression was made with."
        )
    log.info(f"{path} names {genes.gene_name.count():,} of the {len(genes):,} genes.")
    if annotation.asked_for and len(placed) < len(genes):
        lacking = genes.phenotype_id[genes.gene_start.isna()]
        log.warning(f"{len(lacking):,} genes are not in {path}, and get no name: {some(lacking)}.")
    apart = (placed.end < placed.gene_start - _NEAR) | (placed.start > placed.gene_end + _NEAR)
    if apart.sum() > len(placed) / 2:
        log.warning(
            f"{apart.sum():,} of {len(placed):,} genes lie elsewhere in {path} than in the "
            "expression, so the two are of different genome builds. The expression's positions are "
            "tested, and gene_start and gene_end do not match them. Give --genes of that build."
        )
