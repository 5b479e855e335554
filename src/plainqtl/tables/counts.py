"""Count and TPM matrices: GCT, featureCounts output, or a plain genes x samples table."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plainqtl.errors import InputError, some
from plainqtl.runtime.log import log
from plainqtl.tables.headings import describes_genes, has_role, plain, sample_columns
from plainqtl.tables.panel_mark import require_measured
from plainqtl.tables.strays import check_count_columns
from plainqtl.tables.table import Columns, Table, is_row_names_heading, require_unique

_FAILED_LIBRARY = 0.05  # of the median size
_TOTALS = re.compile(r"__\w+|N_(unmapped|multimapping|noFeature|ambiguous)|(grand )?total", re.I)


@dataclass(frozen=True)
class MatrixLayout:
    """The columns of a genes x samples table."""

    id_column: int
    sample_columns: list[int]
    samples: list[str]

    @classmethod
    def of(cls, table: Table) -> "MatrixLayout":
        require_measured(table)
        header = table.header
        if table.frame and table.frame.has_default_headings:
            raise InputError(
                f"{table.path} has pandas's default numbers for headings. It must be genes x "
                "samples, with the samples' ids as its columns. If 0, 1, 2 are their ids, say so "
                "with .rename(columns=str)."
            )
        preview = table.preview()
        id_column = _id_column(header, preview[0][0])
        if _lacks_ids(table, id_column):
            raise InputError(
                f"{table.path} has no gene ids: its first column, {header[id_column]}, holds "
                "numbers. Put the ids in the index, or in a column called gene_id."
            )
        rest = [column for column in range(1, len(header)) if column != id_column]
        columns = sample_columns(header, preview, rest, table.path)
        samples = [header[column] for column in columns]
        if not samples:
            raise InputError(f"{table.path} has no sample columns. It must be genes x samples.")
        require_unique(samples, "sample", table.path)
        return cls(id_column, columns, samples)

    def read(self, table: Table, columns: Iterable[int], counts: bool = False) -> Columns:
        """The genes' ids, which must be unique, and the numbers of the samples at `columns`."""
        wanted = [self.sample_columns[column] for column in columns]
        found = table.read([self.id_column], wanted, counts)
        require_unique(found.texts[0], "gene", table.path)
        return found


class CountFile:
    """Knows its samples at once; reads the values of the chosen ones later."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._table = Table(path)
        self._layout = MatrixLayout.of(self._table)
        self.samples = self._layout.samples

    def read(self, columns: Sequence[int], counts: bool) -> tuple[list[str], np.ndarray]:
        """Gene ids in sorted order, and their values in the samples at `columns`."""
        found = self._layout.read(self._table, columns, counts)
        (ids,) = found.texts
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


def check_counts(values: np.ndarray, samples: np.ndarray, path: Path, even: bool = True) -> None:
    sizes = values.sum(axis=0)
    check_libraries(sizes, samples, path, even)
    if len(sizes) > 2 and np.allclose(2 * values[:, sizes.argmax()], values.sum(axis=1)):
        raise InputError(f"{path}: column {samples[sizes.argmax()]} is a total. Remove it.")
    if (values % 1).any() and (values.max() < 40 or np.allclose(sizes, 1e6, rtol=0.02)):
        log.warning("%s looks like logarithms or TPM, where --counts needs read counts.", path)
    check_count_columns(values, list(samples), path)


def check_libraries(sizes: np.ndarray, samples: np.ndarray, path: Path, even: bool) -> None:
    """The sizes of a pseudobulk's libraries are not meant to be `even`."""
    if not sizes.all():
        raise InputError(
            f"{path}: sample {some(samples[sizes == 0])} has no reads. Leave it out with --samples."
        )
    if even and (failed := sizes < _FAILED_LIBRARY * np.median(sizes)).any():
        log.warning(
            "%d samples have under %.0f%% of the usual reads: %s. --samples can leave them out.",
            failed.sum(), 100 * _FAILED_LIBRARY, some(samples[failed]),
        )  # fmt: skip


def _lacks_ids(table: Table, column: int) -> bool:
    """Whether a frame has lost its index, so that its first sample would pass for the ids."""
    frame, heading = table.frame, table.header[column]
    if not frame or frame.has_index or describes_genes(heading) or is_row_names_heading(heading):
        return False
    return frame.numbers(column) is not None


def _id_column(header: list[str], first_cell: str) -> int:
    """The first column holds the ids, unless it numbers the rows, or is a length or a place."""
    first = header[0]
    is_no_id = describes_genes(first) and not has_role(first, "id") and "entrez" not in plain(first)
    could_be_numbers = is_no_id or is_row_names_heading(first) or first.lower() == "id"
    if (could_be_numbers and first_cell.isdecimal()) or has_role(first, "chrom"):
        named = [column for column in range(1, len(header)) if has_role(header[column], "id")]
        return named[0] if named else 0
    return 0
