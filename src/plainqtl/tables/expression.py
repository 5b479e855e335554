"""Expression as BED: four leading columns (FastQTL, tensorQTL) or six (QTLtools)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.chromosomes import chromosome_codes
from plainqtl.errors import InputError
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import spans
from plainqtl.tables import bgzf
from plainqtl.tables.numbers import NUMBER
from plainqtl.tables.table import Table, require_unique

GENE_COLUMNS = ["phenotype_id", "chrom", "start", "end", "strand", "bed_group"]
_CHROM_HEADING = re.compile(r"(#|X\.)?\s*(chr(om(osome)?)?|seqnames?|contig)", re.I)
_NUMBER = re.compile(NUMBER, re.I)
_STRAND_HEADING = re.compile(r"str(an)?d", re.I)
_POSITION_LIKE = re.compile(r"[-+\d.,eE]*\d")
_FASTQTL_COLUMNS = 4  # before the samples: chromosome, start, end and id
_QTLTOOLS_COLUMNS = 6  # those, then the group and the strand
_CELLS_PER_WRITE = 1_000_000


@dataclass(frozen=True)
class Expression:
    """Genes sorted by id, with GENE_COLUMNS, and their [genes, samples] values. NaN is missing."""

    genes: pd.DataFrame
    samples: list[str]
    values: np.ndarray


class ExpressionFile:
    """Knows its samples at once; reads the values of the chosen ones later."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._table = Table(path)
        self._chrom_column = 1 if _has_row_names(self._table.header) else 0
        header = self._table.header[self._chrom_column :]
        row = self._table.first_row()[self._chrom_column :]
        if not _is_bed(header, row):
            raise self._not_bed()
        self._qtltools = _is_qtltools(header, row)
        gene_columns = _QTLTOOLS_COLUMNS if self._qtltools else _FASTQTL_COLUMNS
        self._first_sample = self._chrom_column + gene_columns
        self.samples = self._table.header[self._first_sample :]
        require_unique(self.samples, "sample", path)

    def _not_bed(self) -> InputError:
        return InputError(
            f"{self._table.place(self._table.header_line)}: not an expression BED. It needs a "
            "header with one name per column: #chr, start, end, the gene id, then the samples. "
            "For raw counts, run `plainqtl normalize` first."
        )

    def read(self, columns: dict[str, int]) -> Expression:
        """The samples named by `columns`, each from its position among the file's samples."""
        wanted = [self._first_sample + column for column in columns.values()]
        found = self._table.read(range(self._chrom_column, self._first_sample), wanted)
        chrom, start, end, ids = found.texts[:_FASTQTL_COLUMNS]
        group, strand = found.texts[_FASTQTL_COLUMNS:] if self._qtltools else ("", ".")
        if _are_values(ids):
            raise self._not_bed()
        require_unique(ids, "gene", self.path)
        genes = pd.DataFrame(
            {
                "phenotype_id": ids,
                "chrom": chrom,
                "start": read_positions(start, found.lines, self._table),
                "end": read_positions(end, found.lines, self._table),
                "strand": strand,
                "bed_group": group,
            }
        )
        problems = {
            "the end is before the start": genes.end < genes.start,
            "the chromosome is missing": genes.chrom.isin(["", "NA"]),
            "the sixth column must be the strand, + or -": ~genes.strand.isin(["+", "-", "."]),
        }
        for cause, bad in problems.items():
            if bad.any():
                raise InputError(f"{self._table.place(found.lines[bad.argmax()])}: {cause}.")
        if bodies := int((genes.end - genes.start > 1).sum()):
            log.info(
                "%d genes in %s are longer than one base: their windows span the whole body.",
                bodies,
                self.path,
            )
        order = sorted(range(len(ids)), key=lambda row: ids[row])
        values = found.numbers[order]
        values[np.isinf(values)] = np.nan
        return Expression(genes.iloc[order].reset_index(drop=True), list(columns), values)


def _has_row_names(header: list[str]) -> bool:
    """Whether R or pandas put an unnamed column before the chromosome."""
    if len(header) <= _FASTQTL_COLUMNS + 1:
        return False
    return not header[0] and _CHROM_HEADING.fullmatch(header[1]) is not None


def _is_bed(header: list[str], row: list[str]) -> bool:
    """Whether a table, judged by its header and first row, has positions and then samples."""
    if len(header) <= _FASTQTL_COLUMNS:
        return False
    chrom_heading, start_heading = header[:2]
    lacks_header = start_heading.isdecimal()
    is_vcf = start_heading == "POS"
    if not chrom_heading or lacks_header or is_vcf:
        return False
    start_and_end = row[1:3]
    return all(_POSITION_LIKE.fullmatch(cell) for cell in start_and_end)


def _is_qtltools(header: list[str], row: list[str]) -> bool:
    """Whether the sixth column is a strand, and not a sample."""
    if len(header) <= _QTLTOOLS_COLUMNS:
        return False
    strand = _QTLTOOLS_COLUMNS - 1
    return row[strand] in ("+", "-") or _STRAND_HEADING.fullmatch(header[strand]) is not None


def _are_values(ids: list[str]) -> bool:
    """Whether the ids are missing, so that their column holds the first sample's values."""
    all_numbers = all(_NUMBER.fullmatch(name) for name in ids)
    return all_numbers and any(name.startswith(("-", "0.")) for name in ids)


def read_positions(cells: Sequence[str], lines: np.ndarray, table: Table) -> np.ndarray:
    """Whole numbers, also as R writes them (1e+05) and spreadsheets show them (1,200,000)."""
    out = np.empty(len(cells), np.int64)
    for index, cell in enumerate(cells):
        value = float(cell) if cell.isascii() and cell.isdecimal() else _position(cell)
        if not 0 <= value <= LAST_POSITION or value % 1:
            raise InputError(
                f"{table.place(lines[index])}: {cell[:40]!r} is not a position. It must be a whole "
                f"number from 0 to {LAST_POSITION:,}, written out in full."
            )
        out[index] = value
    return out


def _position(cell: str) -> float:
    """The value of a cell that is more than digits, or −1 if it is no exact position."""
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", cell):
        return float(cell.replace(",", ""))
    # A capital E is a spreadsheet's display, which has rounded the position.
    if re.fullmatch(r"\d+([.,]0{1,2})?|\d([.,]\d+)?e\+?\d+", cell):
        return float(cell.replace(",", "."))
    return -1


def write_expression(path: Path, expression: Expression, exact: bool = False) -> list[Path]:
    """Write a sorted BED. One named .gz or .bgz is bgzipped, and its index is returned.

    Values get seven digits unless `exact`. Genes with a `bed_group` get QTLtools' six columns.
    """
    genes = expression.genes
    order = np.lexsort((genes.start, genes.chrom, chromosome_codes(genes)[0]))
    lead = {"#chr": "chrom", "start": "start", "end": "end", "gene_id": "phenotype_id"}
    if "bed_group" in genes and (genes.bed_group != "").any():
        lead |= {"group_id": "bed_group", "strand": "strand"}
    heads = genes[list(lead.values())].astype(str).to_numpy()
    width = len(expression.samples)

    def text(part: slice) -> str:
        values = expression.values[order[part]].astype(np.float64 if exact else np.float32)
        cells = pa.array(values.ravel(), from_pandas=True).cast(pa.string()).fill_null("NA")
        row_starts = np.arange(len(values) + 1) * width
        rows = pc.binary_join(pa.ListArray.from_arrays(row_starts, cells), "\t")
        lines = zip(heads[order[part]], rows.to_pylist(), strict=True)
        return "".join("\t".join([*head, row]) + "\n" for head, row in lines)

    header = "\t".join([*lead, *expression.samples]) + "\n"
    parts = spans(len(order), 1 + _CELLS_PER_WRITE // width)
    texts = chain([header], map(text, parts))
    if path.suffix.lower() not in (".gz", ".bgz"):
        with path.open("w", encoding="utf-8") as file:
            file.writelines(texts)
        return []
    bgzf.write_blocks(path, (bgzf.compress(part.encode()) for part in texts))
    return [bgzf.index(path, "bed", int(genes.end.max()))]
