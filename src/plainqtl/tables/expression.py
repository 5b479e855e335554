"""Read and write expression as BED, with four leading columns (FastQTL) or six (QTLtools)."""

import re
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.chromosomes import chromosome_codes
from plainqtl.errors import InputError
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import spans
from plainqtl.tables import bgzf
from plainqtl.tables.bed_layout import find_layout, not_bed
from plainqtl.tables.names import is_no_name
from plainqtl.tables.numbers import NUMBER
from plainqtl.tables.panel_mark import PANEL_MARK, require_measured
from plainqtl.tables.positions import not_a_position, read_position
from plainqtl.tables.strands import UNKNOWN, read_strand
from plainqtl.tables.strays import check_expression_columns
from plainqtl.tables.table import Table, require_unique

GENE_COLUMNS = ["phenotype_id", "chrom", "start", "end", "strand", "bed_group"]
_NUMBER = re.compile(NUMBER, re.I)
_CELLS_PER_WRITE = 1_000_000


@dataclass(frozen=True)
class Expression:
    """Genes sorted by id, with GENE_COLUMNS, and their [genes, samples] values. NaN is missing."""

    genes: pd.DataFrame
    samples: list[str]
    values: np.ndarray
    from_panel: bool = False  # most genes were imputed from the others


class ExpressionFile:
    """Knows its samples at once; reads the values of the chosen ones later."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._table = Table(path)
        require_measured(self._table)
        self._layout = find_layout(self._table)
        self.samples = [self._table.header[column] for column in self._layout.samples]
        require_unique(self.samples, "sample", path)

    def read(self, columns: dict[str, int]) -> Expression:
        """The samples named by `columns`, each from its position among the file's samples."""
        roles = self._layout.roles
        wanted = [self._layout.samples[column] for column in columns.values()]
        found = self._table.read(list(roles.values()), wanted)
        cells = dict(zip(roles, found.texts, strict=True))
        ids = cells["id"]
        if _are_values(ids):
            raise not_bed(self._table)
        genes = self._genes(cells, found.lines)
        require_unique(ids, "gene", self.path)
        headings = [self._table.header[column] for column in wanted]
        check_expression_columns(found.numbers, headings, genes, self.path)
        self._describe_bodies(genes)
        order = sorted(range(len(ids)), key=lambda row: ids[row])
        values = found.numbers[order]
        values[np.isinf(values)] = np.nan
        return Expression(genes.iloc[order].reset_index(drop=True), list(columns), values)

    def _genes(self, cells: dict[str, list[str]], lines: np.ndarray) -> pd.DataFrame:
        """GENE_COLUMNS, in the file's order."""
        strands = cells.get("strand", [UNKNOWN] * len(lines))
        places = zip(cells["chrom"], cells["start"], cells["end"], strands, strict=True)
        rows = []
        for line, name, (chrom, start, end, strand) in zip(lines, cells["id"], places, strict=True):
            if cause := _fault(name, chrom, start, end, strand):
                raise InputError(f"{self._table.place(line)}: {cause}")
            first, last = read_position(start), read_position(end)
            rows.append((name, chrom, first, last, read_strand(strand)))
        genes = pd.DataFrame(rows, columns=GENE_COLUMNS[:-1])
        genes["bed_group"] = cells.get("group", "")
        widths = [read_position(cell) for cell in cells.get("width", [])]
        if widths == list(genes.end - genes.start + 1) and genes.start.min() > 0:
            log.info("%s counts starts from 1, as its column of widths shows.", self.path)
            genes["start"] -= 1
        return genes

    def _describe_bodies(self, genes: pd.DataFrame) -> None:
        is_body = genes.end - genes.start > 1
        if not is_body.any():
            return
        log.info(
            "%d genes in %s are longer than one base: their windows span the whole body.",
            is_body.sum(), self.path,
        )  # fmt: skip
        if unstranded := int((is_body & (genes.strand == UNKNOWN)).sum()):
            log.info("%d of them have no strand, so their start is taken as the TSS.", unstranded)


def _fault(name: str, chrom: str, start: str, end: str, strand: str) -> str:
    """What is wrong with a gene's cells, if anything."""
    if any(map(is_no_name, (chrom, start, end))):
        missing = "chromosome" if is_no_name(chrom) else "position"
        return f"the {missing} is missing for gene {name}. Fill it in, or remove the row."
    first, last = read_position(start), read_position(end)
    if first is None or last is None:
        return not_a_position(start if first is None else end)
    if last < first:
        return f"the end is before the start of gene {name}."
    if read_strand(strand) is None:
        return f"the strand of gene {name} must be + or -, not {strand[:40]!r}."
    return ""


def _are_values(ids: list[str]) -> bool:
    """Whether the ids are missing, so that their column holds the first sample's values."""
    all_numbers = all(_NUMBER.fullmatch(name) for name in ids)
    return all_numbers and any(name.startswith(("-", "0.")) for name in ids)


def write_expression(path: Path, expression: Expression, exact: bool = False) -> list[Path]:
    """Write a sorted BED. One named .gz or .bgz is bgzipped, and its index is returned.

    Values get seven digits unless `exact`. Genes that have a `bed_group` column get QTLtools' six
    leading columns, unless they have neither groups nor strands.
    """
    genes = expression.genes
    order = np.lexsort((genes.start, genes.chrom, chromosome_codes(genes)[0]))
    lead = {"#chr": "chrom", "start": "start", "end": "end", "gene_id": "phenotype_id"}
    if "bed_group" in genes and ((genes.bed_group != "") | (genes.strand != UNKNOWN)).any():
        genes = genes.assign(bed_group=genes.bed_group.replace("", "."))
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
    if expression.from_panel:
        header = f"{PANEL_MARK}\n{header}"
    parts = spans(len(order), 1 + _CELLS_PER_WRITE // width)
    texts = chain([header], map(text, parts))
    if path.suffix.lower() not in (".gz", ".bgz"):
        with path.open("w", encoding="utf-8") as file:
            file.writelines(texts)
        return []
    bgzf.write_blocks(path, (bgzf.compress(part.encode()) for part in texts))
    return [bgzf.index(path, "bed", int(genes.end.max()))]
