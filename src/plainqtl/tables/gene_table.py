"""Genes from a BED, or from a table with named columns such as BioMart's."""

from collections import defaultdict
from pathlib import Path

from plainqtl.errors import InputError, some
from plainqtl.tables.headings import named_columns, plain
from plainqtl.tables.names import is_no_name
from plainqtl.tables.positions import is_position_like, not_a_position, read_position
from plainqtl.tables.sites import Site, faulty, site_of
from plainqtl.tables.strands import UNKNOWN, are_strand_numbers, are_strand_signs, read_strand
from plainqtl.tables.table import Table

_BED_PLACE = {"chrom": 0, "start": 1, "end": 2}
_BED_STRAND = 5


def read_gene_table(path: Path) -> dict[str, set[Site]]:
    """A file without a header, or named .bed, counts starts from 0; another table from 1."""
    table = Table(path)
    if table.frame and table.frame.has_headings and _is_bed_record(table.header):
        raise InputError(f"{path} has a gene for its headings. Read its file with header=None.")
    if _is_bed_record(table.header[table.has_numbered_index :]):
        table = Table(path, headed=False)
        columns = _bed_columns(table)
        zero_based = True
    else:
        columns = _table_columns(table)
        zero_based = ".bed" in path.suffixes or "chromstart" in map(plain, table.header)
    found = table.read(list(columns.values()))
    cells = dict(zip(columns, found.texts, strict=True))
    is_tss = columns["start"] == columns["end"]

    # A join leaves NA for the genes that it did not find. They count as not annotated.
    places = zip(cells["chrom"], cells["start"], cells["end"], strict=True)
    rows = [row for row, place in enumerate(places) if not any(map(is_no_name, place))]
    lines = [table.place(found.lines[row]) for row in rows]
    starts = _positions([cells["start"][row] for row in rows], lines)
    ends = _positions([cells["end"][row] for row in rows], lines)
    single_bases_from_zero = all(end - start == 1 for start, end in zip(starts, ends, strict=True))
    if not is_tss and (zero_based or single_bases_from_zero):
        # An empty interval is how some tools write a TSS that they count from 1.
        starts = [start + (start != end) for start, end in zip(starts, ends, strict=True)]

    sites: dict[str, set[Site]] = defaultdict(set)
    for row, line, start, end in zip(rows, lines, starts, ends, strict=True):
        name, chrom = cells["id"][row], cells["chrom"][row]
        written = cells["strand"][row] if "strand" in cells else UNKNOWN
        symbol = cells["symbol"][row] if "symbol" in cells else ""
        if strand := read_strand(written):
            known = None if is_no_name(symbol) else symbol
            sites[name].add(site_of(name, chrom, start, end, strand, line, known))
        else:
            sites[name].add(faulty(chrom, f"{line}: {written[:40]!r} is not a strand (+ or -)."))
    return dict(sites)


def _is_bed_record(cells: list[str]) -> bool:
    """Whether a table's first line is already a gene, and so no header."""
    if len(cells) <= len(_BED_PLACE):
        return False
    span = [cells[_BED_PLACE["start"]], cells[_BED_PLACE["end"]]]
    is_missing = any(cell == "NA" for cell in span)
    return is_missing or any(map(is_position_like, span))


def _bed_columns(table: Table) -> dict[str, int]:
    """The strand is known by its cells, as home-made BEDs put it anywhere, and a score is none."""
    first = int(table.has_numbered_index)
    cells = table.cells()[1][:, first:]
    rest = list(range(len(_BED_PLACE), cells.shape[1]))
    strands = [
        column
        for column in rest
        if are_strand_signs(cells[:, column]) or are_strand_numbers(cells[:, column])
    ]
    if _BED_STRAND in rest and (_BED_STRAND in strands or "+" in cells[:, _BED_STRAND]):
        strands = [_BED_STRAND]
    names = [column for column in rest if column not in strands]
    if not names:
        raise InputError(f"{table.path} has no gene ids. A BED gives them in its fourth column.")
    columns = _BED_PLACE | {"id": names[0]} | ({"strand": strands[0]} if strands else {})
    return {role: first + column for role, column in columns.items()}


def _table_columns(table: Table) -> dict[str, int]:
    """By their headings. A TSS stands for both the start and the end."""
    named = named_columns(table.header)
    if table.frame and table.frame.has_index and not table.frame.numbered:
        named.setdefault("id", 0)
    if "pos" in table.header:  # as tensorQTL calls the TSS
        named.setdefault("transcript_tss", table.header.index("pos"))
    has_span = "start" in named and "end" in named
    tss = named.get("tss", None if has_span else named.get("transcript_tss"))
    if tss is not None:
        named |= {"start": tss, "end": tss}
    if not {"id", "chrom", "start", "end"} <= set(named):
        raise InputError(
            f"{table.path} is not a GTF, a GFF3, a BED, or a table with columns gene_id, chr, and "
            f"either tss or start, end and strand. Its columns are: {some(table.header, 8)}."
        )
    roles = ("id", "chrom", "start", "end", "strand", "symbol")
    return {role: named[role] for role in roles if role in named}


def _positions(cells: list[str], lines: list[str]) -> list[int]:
    positions = []
    for cell, line in zip(cells, lines, strict=True):
        position = read_position(cell)
        if position is None:
            raise InputError(f"{line}: {not_a_position(cell)}")
        positions.append(position)
    return positions
