"""Genes from a GTF or a GFF3."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from plainqtl.errors import InputError
from plainqtl.tables.positions import is_position_like, not_a_position, read_position
from plainqtl.tables.sites import Site, site_of
from plainqtl.tables.strands import read_strand
from plainqtl.tables.text import is_parquet, read_lines
from plainqtl.values import frame_of

_FIELDS = 9
_CHROM, _SOURCE, _FEATURE, _START, _END, _SCORE, _STRAND, _FRAME, _ATTRIBUTES = range(_FIELDS)
_NO_RECORD = ("#", '"#', "track ", "browser ")
_GTF_GENE = re.compile(r'(?:^|[;\s])gene_id\s+\\?"?([^";\\]+)')
_GTF_TRANSCRIPT = re.compile(r'(?:^|[;\s])transcript_id\s+\\?"?([^";\\]+)')
_GTF_SYMBOL = re.compile(r'(?:^|;)\s*(?:gene_name|gene_symbol|gene)\s+\\?"?([^";\\]+)')
_GFF3_ATTRIBUTE = re.compile(
    r"(?:^|;)\s*(ID|Parent|gene_id|geneID|transcript_id|gene_name|Name)=([^;]*)"
)
_GENE_FEATURE = re.compile(r"(\w+_)?(pseudo)?gene", re.I)
_TRANSCRIPT_FEATURE = re.compile(r"\w*(RNA|transcript)")
_LOCI_APART = 1_000_000  # transcripts with one gene id and such a gap between them are copies


class _Span(NamedTuple):
    start: int
    end: int
    line: int
    symbol: str


class _Owner(NamedTuple):
    """Whom a record belongs to."""

    genes: list[str]  # the ids of its gene; GFF3 may give two
    transcript: str
    symbol: str = ""


class _Transcript(NamedTuple):
    gene: str
    chrom: str
    strand: str
    name: str


def is_gtf(path: Path) -> bool:
    """Judged by the first record. A wide BED has a number where a GTF names the feature."""
    if frame_of(path) is not None or is_parquet(path):
        return False
    for _, fields in _records(path):
        if len(fields) < _FIELDS:
            return False
        has_position = is_position_like(fields[_START]) or is_position_like(fields[_END])
        return has_position and not is_position_like(fields[_FEATURE])
    return False


def read_gtf(path: Path) -> dict[str, set[Site]]:
    """From the gene records; a gene without one spans its other records."""
    sites: dict[str, set[Site]] = defaultdict(set)
    transcripts: dict[_Transcript, _Span] = {}
    for number, fields in _records(path):
        if len(fields) < _FIELDS:
            raise InputError(
                f"{path}, line {number}: not a GTF record of nine tab-separated fields."
            )
        is_gene = _GENE_FEATURE.fullmatch(fields[_FEATURE]) is not None
        stated = _GTF_GENE.search(fields[_ATTRIBUTES])
        if stated and not is_gene and stated[1] in sites:
            continue  # nearly every record of a large file ends here
        owner = _owner(fields, is_gene)
        if not owner.genes or (not is_gene and owner.genes[0] in sites):
            continue
        place = f"{path}, line {number}"
        chrom = fields[_CHROM]
        strand = read_strand(fields[_STRAND])
        if strand is None:
            raise InputError(f"{place}: {fields[_STRAND][:40]!r} is not a strand (+, - or .).")
        start, end = (_position(fields[column], place) for column in (_START, _END))
        for name in owner.genes:
            if is_gene or start > end:
                sites[name].add(site_of(name, chrom, start, end, strand, place, owner.symbol))
            else:
                key = _Transcript(name, chrom, strand, owner.transcript)
                span = _Span(start, end, number, owner.symbol)
                transcripts[key] = _joined(transcripts.get(key, span), span)
    return _spanned(transcripts, path) | sites


def _records(path: Path) -> Iterator[tuple[int, list[str]]]:
    for number, line in read_lines(path):
        line = line.lstrip("\ufeff")
        if line.startswith("##FASTA"):
            return
        if not line.strip('\t ,;"') or line.startswith(_NO_RECORD):
            continue
        if line.startswith('"') or '\t"' in line:  # saved by R or a spreadsheet
            fields = next(csv.reader([line.replace('\\"', '""')], delimiter="\t"))
        else:
            fields = line.split("\t")
        yield number, list(map(str.strip, fields))


def _owner(fields: list[str], is_gene: bool) -> _Owner:
    text = fields[_ATTRIBUTES]
    if gene := _GTF_GENE.search(text):
        transcript = _GTF_TRANSCRIPT.search(text)
        symbol = _GTF_SYMBOL.search(text)
        name = symbol[1].strip() if symbol else ""
        return _Owner([gene[1].strip()], transcript[1] if transcript else "", name)
    found = {key: unquote(value.strip('" ')) for key, value in _GFF3_ATTRIBUTE.findall(text)}
    stated = found.get("gene_id") or found.get("geneID")
    if is_gene:
        ids = [own for own in (stated, found.get("ID")) if own]
        return _Owner(ids, "", found.get("gene_name") or found.get("Name", ""))
    if _TRANSCRIPT_FEATURE.fullmatch(fields[_FEATURE]):
        parent = stated or found.get("Parent")
        return _Owner([parent] if parent else [], found.get("ID", ""), found.get("gene_name", ""))
    return _Owner([stated] if stated else [], found.get("Parent", ""))


def _position(cell: str, place: str) -> int:
    position = read_position(cell)
    if position is None:
        raise InputError(f"{place}: {not_a_position(cell)}")
    return position


def _joined(first: _Span, second: _Span) -> _Span:
    return first._replace(start=min(first.start, second.start), end=max(first.end, second.end))


def _spanned(transcripts: dict[_Transcript, _Span], path: Path) -> dict[str, set[Site]]:
    """A site for each cluster of a gene's transcripts."""
    loci: dict[tuple[str, str, str], list[_Span]] = defaultdict(list)
    for transcript, span in sorted(transcripts.items(), key=lambda item: item[1]):
        spans = loci[transcript.gene, transcript.chrom, transcript.strand]
        if spans and span.start - spans[-1].end < _LOCI_APART:
            spans[-1] = _joined(spans[-1], span)
        else:
            spans.append(span)
    sites: dict[str, set[Site]] = defaultdict(set)
    for (name, chrom, strand), spans in loci.items():
        for start, end, line, symbol in spans:
            place = f"{path}, line {line}"
            sites[name].add(site_of(name, chrom, start, end, strand, place, symbol))
    return dict(sites)
