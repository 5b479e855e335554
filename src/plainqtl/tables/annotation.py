"""Where genes start: from a GENCODE or Ensembl GTF, a BED, or a table with named columns."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from plainqtl.errors import InputError, some
from plainqtl.tables.expression import read_positions
from plainqtl.tables.table import Table
from plainqtl.tables.text import first_bytes, read_lines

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
    if first_bytes(path).startswith(b"PAR1"):
        return False
    for _, line in read_lines(path):
        if line.strip() and not line.startswith("#"):
            fields = line.split("\t")
            return len(fields) >= 9 and fields[3].isdecimal() and not fields[2].isdecimal()
    return False


def _read_gtf(path: Path) -> dict[str, set[Site]]:
    """From the gene records; a gene without one spans its other records."""
    sites: dict[str, set[Site]] = defaultdict(set)
    extents: dict[tuple[str, str, str], tuple[int, int]] = {}
    for number, line in read_lines(path):
        if not line.strip() or line.startswith("#"):
            continue
        fields = line.split("\t")
        if len(fields) < 9 or not (fields[3].isdecimal() and fields[4].isdecimal()):
            raise InputError(
                f"{path}, line {number}: not a GTF record of nine tab-separated fields."
            )
        match = _GENE_ID.search(fields[8])
        if not match or (fields[2] != "gene" and match[1] in sites):
            continue
        if fields[6] not in ("+", "-"):
            raise InputError(f"{path}, line {number}: gene {match[1]} has no strand, so no TSS.")
        start, end = int(fields[3]), int(fields[4])
        if fields[2] == "gene":
            sites[match[1]].add(Site(fields[0], start if fields[6] == "+" else end, fields[6]))
        else:
            low, high = extents.get(key := (match[1], fields[0], fields[6]), (start, end))
            extents[key] = min(low, start), max(high, end)
    declared = set(sites)
    for (name, chrom, strand), (start, end) in extents.items():
        if name not in declared:
            sites[name].add(Site(chrom, start if strand == "+" else end, strand))
    return dict(sites)


def _read_table(path: Path) -> dict[str, set[Site]]:
    """A file without a header, or named .bed, counts starts from 0; another table from 1."""
    table = Table(path)
    headings = [re.sub(r"\W", "_", name.lower().lstrip("# ")) for name in table.header]
    columns = {
        role: next(headings.index(name) for name in names if name in headings)
        for role, names in _HEADINGS.items()
        if any(name in headings for name in names)
    }
    zero_based = ".bed" in path.suffixes or "chromstart" in headings
    if len(headings) >= 4 and headings[1].isdecimal() and headings[2].isdecimal():
        table, zero_based = Table(path, headed=False), True
        columns = {"chrom": 0, "start": 1, "end": 2, "id": 3}
        if len(headings) > 4:
            columns["strand"] = min(5, len(headings) - 1)
    if not (
        {"id", "chrom"} <= set(columns) and ("tss" in columns or {"start", "end"} <= set(columns))
    ):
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
        starts = starts + int(zero_based or bool((ends - starts == 1).all()))
    sites: dict[str, set[Site]] = defaultdict(set)
    for row, (name, chrom) in enumerate(zip(cells["id"], cells["chrom"], strict=True)):
        strand = _STRANDS.get(cells["strand"][row]) if "strand" in cells else None
        if strand is None and starts[row] != ends[row]:
            raise InputError(
                f"{table.place(found.lines[row])}: gene {name} spans many bases and has no strand "
                "(+ or -), so its TSS is unknown."
            )
        tss = ends[row] if strand == "-" else starts[row]
        sites[name].add(Site(chrom, int(tss), strand or "."))
    return dict(sites)
