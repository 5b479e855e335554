"""Where genes start: from a GENCODE or Ensembl GTF, a BED, or a table with named columns."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.tables.expression import read_positions
from plainqtl.tables.table import Table
from plainqtl.tables.text import is_parquet, read_lines

_GENE_ID = re.compile(r'(?:^|[;\s])gene_id[ =]"?([^";]+)')
_ENSEMBL_VERSION = re.compile(r"^(ENS[A-Z]*\d+)\.\d+")
_STRANDS = {"+": "+", "-": "-", "1": "+", "+1": "+", "-1": "-", "−": "-"}
_HEADINGS = {
    "id": ("gene_id", "geneid", "phenotype_id", "ensembl_gene_id", "gene_stable_id", "gene", "id",
           "name"),
    "chrom": ("chr", "chrom", "chromosome", "seqname", "seqnames", "chromosome_name", "x_chr"),
    "tss": ("tss",),
    "start": ("start", "chromstart", "start_position"),
    "end": ("end", "chromend", "end_position"),
    "strand": ("strand",),
}  # fmt: skip
_BED_COLUMNS = {"chrom": 0, "start": 1, "end": 2, "id": 3}
_BED_STRAND_COLUMN = 5
_GTF_FIELDS = 9
_CHROM, _SOURCE, _FEATURE, _START, _END, _SCORE, _STRAND, _FRAME, _ATTRIBUTES = range(_GTF_FIELDS)


class Site(NamedTuple):
    chrom: str
    tss: int  # counted from 1
    strand: str = "."


def read_annotation(path: Path) -> dict[str, set[Site]]:
    """Each gene id's transcription start sites; a sound annotation has one."""
    return _read_gtf(path) if _is_gtf(path) else _read_table(path)


def find_sites(ids: Sequence[str], annotation: dict[str, set[Site]], path: Path) -> dict[str, Site]:
    """The site of each id that the annotation has, exactly or else without the Ensembl version.

    A `_PAR_Y` suffix is part of the id. Where a gene is given on both X and Y, X is meant.
    """
    unversioned: dict[str, set[Site]] = defaultdict(set)
    for name, sites in annotation.items():
        unversioned[without_version(name)] |= sites
    found = {}
    for name in ids:
        sites = annotation.get(name) or unversioned.get(without_version(name), set())
        if len(sites) > 1:
            sites = {site for site in sites if site.chrom.removeprefix("chr") != "Y"} or sites
        if len(sites) > 1:
            places = some(f"{site.chrom}:{site.tss}" for site in sorted(sites))
            raise InputError(f"{path} puts gene {name} at {places}. Keep one row per gene.")
        if sites:
            found[name] = next(iter(sites))
    if not found:
        raise InputError(
            f"{path} has none of the counted genes.\n  counts: {some(ids, 3)}\n"
            f"  annotation: {some(annotation, 3)}\nUse the one that the reads were counted on."
        )
    return found


def without_version(name: str) -> str:
    return _ENSEMBL_VERSION.sub(r"\1", name)


def _is_gtf(path: Path) -> bool:
    """Judged by the first record. A wide BED has a number where a GTF names the feature."""
    if is_parquet(path):
        return False
    for _, line in read_lines(path):
        if line.strip() and not line.startswith("#"):
            fields = line.split("\t")
            if len(fields) < _GTF_FIELDS:
                return False
            return fields[_START].isdecimal() and not fields[_FEATURE].isdecimal()
    return False


def _read_gtf(path: Path) -> dict[str, set[Site]]:
    """From the gene records; a gene without one spans its other records."""
    sites: dict[str, set[Site]] = defaultdict(set)
    extents: dict[tuple[str, str, str], tuple[int, int]] = {}
    for number, line in read_lines(path):
        if not line.strip() or line.startswith("#"):
            continue
        fields = line.split("\t")
        is_whole = len(fields) >= _GTF_FIELDS
        if not (is_whole and fields[_START].isdecimal() and fields[_END].isdecimal()):
            raise InputError(
                f"{path}, line {number}: not a GTF record of nine tab-separated fields."
            )
        match = _GENE_ID.search(fields[_ATTRIBUTES])
        if not match:
            continue
        name = match[1]
        is_gene = fields[_FEATURE] == "gene"
        if not is_gene and name in sites:
            continue
        chrom = fields[_CHROM]
        strand = fields[_STRAND]
        if strand not in ("+", "-"):
            raise InputError(f"{path}, line {number}: gene {name} has no strand, so no TSS.")
        start, end = int(fields[_START]), int(fields[_END])
        if is_gene:
            sites[name].add(_site_of(chrom, start, end, strand))
        else:
            key = (name, chrom, strand)
            low, high = extents.get(key, (start, end))
            extents[key] = min(low, start), max(high, end)
    declared = set(sites)
    for (name, chrom, strand), (start, end) in extents.items():
        if name not in declared:
            sites[name].add(_site_of(chrom, start, end, strand))
    return dict(sites)


def _site_of(chrom: str, start: int, end: int, strand: str) -> Site:
    return Site(chrom, end if strand == "-" else start, strand)


def _read_table(path: Path) -> dict[str, set[Site]]:
    """A file without a header, or named .bed, counts starts from 0; another table from 1."""
    table = Table(path)
    headings = [re.sub(r"\W", "_", name.lower().lstrip("# ")) for name in table.header]
    if _is_bed_record(headings):
        table = Table(path, headed=False)
        columns = _bed_columns(len(headings))
        zero_based = True
    else:
        columns = _named_columns(headings)
        zero_based = ".bed" in path.suffixes or "chromstart" in headings
    has_gene = "id" in columns and "chrom" in columns
    has_position = "tss" in columns or ("start" in columns and "end" in columns)
    if not (has_gene and has_position):
        raise InputError(
            f"{path} is not a GTF, a BED, or a table with columns gene_id, chr, and either tss or "
            f"start, end and strand. Its columns are: {some(table.header, 8)}."
        )
    found = table.read(list(columns.values()))
    cells = dict(zip(columns, found.texts, strict=True))
    if "tss" in cells:
        starts = ends = read_positions(cells["tss"], found.lines, table)
    else:
        starts = read_positions(cells["start"], found.lines, table)
        ends = read_positions(cells["end"], found.lines, table)
        single_bases_from_zero = np.all(ends - starts == 1)
        if zero_based or single_bases_from_zero:
            starts = starts + 1
    sites: dict[str, set[Site]] = defaultdict(set)
    for row, (name, chrom) in enumerate(zip(cells["id"], cells["chrom"], strict=True)):
        strand = _STRANDS.get(cells["strand"][row]) if "strand" in cells else None
        if strand is None and starts[row] != ends[row]:
            raise InputError(
                f"{table.place(found.lines[row])}: gene {name} spans many bases and has no strand "
                "(+ or -), so its TSS is unknown."
            )
        sites[name].add(_site_of(chrom, int(starts[row]), int(ends[row]), strand or "."))
    return dict(sites)


def _is_bed_record(cells: list[str]) -> bool:
    """Whether a table's first line is already a gene, and so no header."""
    if len(cells) < len(_BED_COLUMNS):
        return False
    return cells[_BED_COLUMNS["start"]].isdecimal() and cells[_BED_COLUMNS["end"]].isdecimal()


def _bed_columns(width: int) -> dict[str, int]:
    """The column of each role. A BED of five columns has its strand in place of the score."""
    columns = dict(_BED_COLUMNS)
    if width > len(_BED_COLUMNS):
        columns["strand"] = min(_BED_STRAND_COLUMN, width - 1)
    return columns


def _named_columns(headings: list[str]) -> dict[str, int]:
    """The column of each role that has one of its headings; the earlier heading is preferred."""
    columns = {}
    for role, names in _HEADINGS.items():
        present = [name for name in names if name in headings]
        if present:
            columns[role] = headings.index(present[0])
    return columns
