"""Count and TPM matrices: GCT, featureCounts output, or a plain genes x samples table."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.table import Table, require_unique

_ID_HEADINGS = {"name", "geneid", "gene_id", "gene", "phenotype_id", "feature_id"}
_NOTE_HEADINGS = _ID_HEADINGS | {
    "id", "description", "chr", "#chr", "chrom", "start", "end", "strand", "length", "gene_name",
    "gene_symbol", "symbol", "gene_type", "gene_biotype", "transcript_id(s)",
}  # fmt: skip
_TOTALS = re.compile(r"__\w+|N_(unmapped|multimapping|noFeature|ambiguous)|(grand )?total", re.I)


class CountFile:
    """Knows its samples at once; reads the values of the chosen ones later."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._table = Table(path)
        headings = [name.lower() for name in self._table.header]
        first_sample = 1
        while first_sample < len(headings) and headings[first_sample] in _NOTE_HEADINGS:
            first_sample += 1
        self._first_sample = first_sample
        self._id_column = _id_column(headings[:first_sample], self._table.first_row()[0])
        self.samples = self._table.header[first_sample:]
        if not self.samples:
            raise InputError(f"{path} has no sample columns. It must be genes x samples.")
        require_unique(self.samples, "sample", path)

    def read(self, columns: Sequence[int], counts: bool) -> tuple[list[str], np.ndarray]:
        """Gene ids in sorted order, and their values in the samples at `columns`."""
        wanted = [self._first_sample + column for column in columns]
        found = self._table.read([self._id_column], wanted, counts)
        ids = found.texts[0]
        require_unique(ids, "gene", self.path)
        bad = np.argwhere(~(np.isfinite(found.numbers) & (found.numbers >= 0)))
        if len(bad):
            row, column = bad[0]
            raise InputError(
                f"{self._table.place(found.lines[row])}: gene {ids[row]} has "
                f"{found.numbers[row, column]} in sample {self.samples[columns[column]]}. "
                "Counts and TPM must be present and not negative."
            )
        if totals := [name for name in ids if _TOTALS.fullmatch(name)]:
            log.info("%s: rows %s are summaries and not genes.", self.path, some(totals))
        gene_rows = [row for row, name in enumerate(ids) if name not in totals]
        gene_rows.sort(key=lambda row: ids[row])
        return [ids[row] for row in gene_rows], found.numbers[gene_rows]


def _id_column(headings: list[str], first_cell: str) -> int:
    """The first column holds the ids, unless it only numbers the rows or names the chromosome."""
    numbered = first_cell.isdecimal() and headings[0] in ("", "id")
    if numbered or "#chr" in headings[0]:
        for column in range(1, len(headings)):
            if headings[column] in _ID_HEADINGS | {"id"}:
                return column
    return 0
