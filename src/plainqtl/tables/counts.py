"""Count and TPM matrices: GCT, featureCounts output, or a plain genes x samples table."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.headings import describes_genes, has_role, plain, sample_columns
from plainqtl.tables.table import Table, is_row_names_heading, require_unique

_TOTALS = re.compile(r"__\w+|N_(unmapped|multimapping|noFeature|ambiguous)|(grand )?total", re.I)


class CountFile:
    """Knows its samples at once; reads the values of the chosen ones later."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._table = Table(path)
        header = self._table.header
        preview = self._table.preview()
        self._id_column = _id_column(header, preview[0][0])
        rest = [column for column in range(1, len(header)) if column != self._id_column]
        self._sample_columns = sample_columns(header, preview, rest, path)
        self.samples = [header[column] for column in self._sample_columns]
        if not self.samples:
            raise InputError(f"{path} has no sample columns. It must be genes x samples.")
        require_unique(self.samples, "sample", path)

    def read(self, columns: Sequence[int], counts: bool) -> tuple[list[str], np.ndarray]:
        """Gene ids in sorted order, and their values in the samples at `columns`."""
        wanted = [self._sample_columns[column] for column in columns]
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


def _id_column(header: list[str], first_cell: str) -> int:
    """The first column holds the ids, unless it numbers the rows, or is a length or a place."""
    first = header[0]
    is_no_id = describes_genes(first) and not has_role(first, "id") and "entrez" not in plain(first)
    could_be_numbers = is_no_id or is_row_names_heading(first) or first.lower() == "id"
    if (could_be_numbers and first_cell.isdecimal()) or has_role(first, "chrom"):
        named = [column for column in range(1, len(header)) if has_role(header[column], "id")]
        return named[0] if named else 0
    return 0
