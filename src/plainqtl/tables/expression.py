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


@dataclass(frozen=True)
class Expression:
    """Genes sorted by id, with GENE_COLUMNS, and their [genes, samples] values. NaN is missing."""

    genes: pd.DataFrame
    samples: list[str]
    values: np.ndarray


class ExpressionFile:
    """Knows its samples at once; reads the values of the chosen ones later."""

    def __init__(self, path: Path) -> None:
        self.path, self._table = path, Table(path)
        header, row = self._table.header, self._table.first_row()
        # Row names that R or pandas put before the real columns.
        self._skip = int(len(header) > 5 and not header[0] and header[1] != "start")
        self._skip &= bool(_CHROM_HEADING.fullmatch(header[self._skip]))
        header, row = header[self._skip :], row[self._skip :]
        if len(header) < 5 or header[1].isdecimal() or not header[0] or header[1] == "POS":
            raise self._not_bed()
        if not all(re.fullmatch(r"[-+\d.,eE]*\d", cell) for cell in row[1:3]):
            raise self._not_bed()
        self._six = len(header) > 6 and (
            row[5] in ("+", "-") or bool(_STRAND_HEADING.fullmatch(header[5]))
        )
        self._lead = self._skip + (6 if self._six else 4)
        self.samples = self._table.header[self._lead :]
        require_unique(self.samples, "sample", path)

    def _not_bed(self) -> InputError:
        return InputError(
            f"{self._table.place(self._table.header_line)}: not an expression BED. It needs a "
            "header with one name per column: #chr, start, end, the gene id, then the samples. "
            "For raw counts, run `plainqtl normalize` first."
        )

    def read(self, columns: dict[str, int]) -> Expression:
        """The samples named by `columns`, each from its position among the file's samples."""
        wanted = [self._lead + column for column in columns.values()]
        found = self._table.read(range(self._skip, self._lead), wanted)
        chrom, start, end, ids, *extra = found.texts
        if all(map(_NUMBER.fullmatch, ids)) and any(name.startswith(("-", "0.")) for name in ids):
            raise self._not_bed()  # these are the first sample's values: the ids are missing
        require_unique(ids, "gene", self.path)
        genes = pd.DataFrame(
            {
                "phenotype_id": ids,
                "chrom": chrom,
                "start": read_positions(start, found.lines, self._table),
                "end": read_positions(end, found.lines, self._table),
                "strand": extra[1] if self._six else ".",
                "bed_group": extra[0] if self._six else "",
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
                bodies, self.path,
            )  # fmt: skip
        order = sorted(range(len(ids)), key=ids.__getitem__)
        values = found.numbers[order]
        values[np.isinf(values)] = np.nan
        return Expression(genes.iloc[order].reset_index(drop=True), list(columns), values)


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
    heads, width = genes[list(lead.values())].astype(str).to_numpy(), len(expression.samples)

    def text(part: slice) -> str:
        values = expression.values[order[part]].astype(np.float64 if exact else np.float32)
        cells = pa.array(values.ravel(), from_pandas=True).cast(pa.string()).fill_null("NA")
        rows = pc.binary_join(
            pa.ListArray.from_arrays(np.arange(len(values) + 1) * width, cells), "\t"
        )
        lines = zip(heads[order[part]], rows.to_pylist(), strict=True)
        return "".join("\t".join([*head, row]) + "\n" for head, row in lines)

    header = "\t".join([*lead, *expression.samples]) + "\n"
    texts = chain([header], map(text, spans(len(order), 1 + 1_000_000 // width)))
    if path.suffix.lower() not in (".gz", ".bgz"):
        with path.open("w", encoding="utf-8") as file:
            file.writelines(texts)
        return []
    bgzf.write_blocks(path, (bgzf.compress(part.encode()) for part in texts))
    return [bgzf.index(path, "bed", int(genes.end.max()))]
