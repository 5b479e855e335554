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
    def __init__(self, path: Path) -> None:
        self.path, self._table = path, Table(path)
        headings = [name.lower() for name in self._table.header]
        self._lead = 1
        while self._lead < len(headings) and headings[self._lead] in _NOTE_HEADINGS:
            self._lead += 1
        # The first column holds the ids, unless it only numbers the rows.
        numbered = self._table.first_row()[0].isdecimal() and headings[0] in ("", "id")
        named = [i for i in range(self._lead) if headings[i] in _ID_HEADINGS | {"id"}]
        self._id = next((i for i in named if i), 0) if numbered or "#chr" in headings[0] else 0
        self.samples = self._table.header[self._lead :]
        if not self.samples:
            raise InputError(f"{path} has no sample columns. It must be genes x samples.")
        require_unique(self.samples, "sample", path)

    def read(self, columns: Sequence[int], counts: bool) -> tuple[list[str], np.ndarray]:
        """Gene ids in sorted order, and their values in the samples at `columns`."""
        found = self._table.read([self._id], [self._lead + c for c in columns], counts)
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
        order = sorted((i for i in range(len(ids)) if ids[i] not in totals), key=ids.__getitem__)
        return [ids[i] for i in order], found.numbers[order]
