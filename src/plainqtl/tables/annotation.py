"""Where genes start: the one site that an annotation gives each of the genes that are needed."""

import re
from collections.abc import Sequence
from pathlib import Path

from plainqtl.chromosomes import canonical
from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.gene_ids import GeneIndex
from plainqtl.tables.gene_table import read_gene_table
from plainqtl.tables.gtf import is_gtf, read_gtf
from plainqtl.tables.sites import Site

# Patches, other haplotypes and scaffolds, as Ensembl, UCSC, GenBank and RefSeq name them.
_OFF_PRIMARY = re.compile(
    r"^(CHR_)?(HG\d|HSCHR|MG\d|MMCHR)|PATCH|^LRG_|_(alt|fix|hap\d*|random|decoy)$|^chrUn"
    r"|^(chr)?(GL|KI|JH|KB|KN|KQ|KV|KZ|ML|MU)\d{6}|^N[TW]_\d",
    re.I,
)
_REFSEQ_SEX_CHROMOSOMES = {"NC_000023": "X", "NC_000024": "Y"}


def read_annotation(path: Path) -> dict[str, set[Site]]:
    """Each gene id's transcription start sites; a sound annotation has one."""
    return read_gtf(path) if is_gtf(path) else read_gene_table(path)


def match_genes(
    ids: Sequence[str], annotation: dict[str, set[Site]], path: Path
) -> dict[str, set[Site]]:
    """The annotation of each id that has one, under that spelling of the id."""
    index = GeneIndex(annotation)
    matched = {}
    for name in ids:
        if partners := index.find(name):
            matched[name] = {site for partner in partners for site in annotation[partner]}
    if not matched:
        raise InputError(
            f"{path} has none of the counted genes.\n  counts: {some(ids, 3)}\n"
            f"  annotation: {some(annotation, 3)}\nUse the one that the reads were counted on."
        )
    return matched


def choose_sites(genes: dict[str, set[Site]], path: Path) -> dict[str, Site]:
    """The one site of each gene. The few that cannot have one are left out, and named."""
    chosen = {}
    unstranded: dict[str, Site] = {}
    on_patches = []
    for name, listed in genes.items():
        sites = sorted(without_copies(listed))
        if faults := [site.fault for site in sites if site.fault and not site.unstranded]:
            raise InputError(faults[0])
        if len(sites) > 1 and all(_OFF_PRIMARY.search(site.chrom) for site in sites):
            on_patches.append(name)
        elif all(site.unstranded for site in sites):
            unstranded[name] = sites[0]
        elif len(sites) > 1:
            places = some(f"{site.chrom}:{site.tss or '?'}" for site in sites)
            raise InputError(f"{path} puts gene {name} at {places}. Keep one row per gene.")
        else:
            chosen[name] = sites[0]
    if len(unstranded) > len(chosen):
        raise InputError(next(iter(unstranded.values())).fault)
    _warn_of_loss(list(unstranded), "have no strand, and so no TSS,", path)
    _warn_of_loss(on_patches, "lie only on several patches", path)
    return chosen


def _warn_of_loss(names: list[str], cause: str, path: Path) -> None:
    if names:
        log.warning("%d genes %s in %s and are left out: %s.", len(names), cause, path, some(names))


def without_copies(sites: set[Site]) -> set[Site]:
    """A gene's copies on patches, and the Y copy of a gene on X, are not where it is tested."""
    sites = {site for site in sites if not _OFF_PRIMARY.search(site.chrom)} or sites
    if any(_chromosome(site) == "X" for site in sites):
        return {site for site in sites if _chromosome(site) != "Y"}
    return sites


def _chromosome(site: Site) -> str:
    return _REFSEQ_SEX_CHROMOSOMES.get(site.chrom.split(".")[0]) or canonical(site.chrom)
