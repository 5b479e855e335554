"""LeafCutter's introns: their ids, and its tables of reads."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.errors import InputError
from plainqtl.tables.headings import sample_columns
from plainqtl.tables.numbers import BadNumberError, NumberReader
from plainqtl.tables.strands import UNKNOWN
from plainqtl.tables.table import Table, require_unique

# Early releases give no strand. GTEx appends the gene, and LeafCutter2 the intron's class.
_INTRON = re.compile(r"(.+?):(\d{1,10}):(\d{1,10}):(clu_\d+(?:_([^:]*))?)(?::.*)?")
_FORM = "chr1:100:200:clu_1_+"


class Intron(NamedTuple):
    phenotype_id: str
    chrom: str
    start: int
    end: int
    strand: str
    cluster: str  # with its chromosome, since runs on single chromosomes each count from 1


def read_intron(name: str) -> Intron | None:
    match = _INTRON.fullmatch(name)
    if not match or int(match[2]) > int(match[3]):
        return None
    chrom, start, end, cluster, strand = match.groups()
    strand = strand if strand in ("+", "-") else UNKNOWN
    return Intron(name, chrom, int(start), int(end), strand, f"{chrom}:{cluster}")


def read_introns(ids: Sequence[str], path: Path) -> pd.DataFrame:
    """With the columns of `Intron`."""
    introns = list(map(read_intron, ids))
    if None in introns:
        name = ids[introns.index(None)]
        raise InputError(f"{path}: {name[:60]!r} is not an id of LeafCutter's, such as {_FORM}.")
    return pd.DataFrame(introns)


class IntronFile:
    """`perind.counts` has cells such as 3/10, the intron's reads over its cluster's.

    `perind_numers.counts` has only the first number.
    """

    def __init__(self, table: Table, id_column: int) -> None:
        self.path = table.path
        self._table = table
        self._id_column = id_column
        preview = table.preview()
        rest = range(id_column + 1, len(table.header))
        self._columns = sample_columns(table.header, preview, rest, self.path)
        self._has_totals = any("/" in preview[column][0] for column in self._columns)
        self.samples = [table.header[column] for column in self._columns]
        require_unique(self.samples, "sample", self.path)

    @classmethod
    def of(cls, path: Path) -> "IntronFile | None":
        """None if the table's rows are not introns."""
        table = Table(path)
        first_row = [cells[0] for cells in table.preview()]
        id_column = int(first_row[0].isdecimal())  # after saved row numbers
        if len(first_row) < id_column + 2 or not read_intron(first_row[id_column]):
            return None
        return cls(table, id_column)

    def read(self, columns: Sequence[int]) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """The introns, their reads, and their clusters' reads, in the samples at `columns`."""
        wanted = [self._columns[column] for column in columns]
        reader = _Side(0) if self._has_totals else None
        found = self._table.read([self._id_column], wanted, counts=True, reader=reader)
        (ids,), reads = found.texts, found.numbers
        require_unique(ids, "intron", self.path)
        introns = read_introns(ids, self.path)
        if self._has_totals:
            totals = self._table.read([], wanted, reader=_Side(1)).numbers
        else:
            clusters, _ = pd.factorize(introns.cluster)
            totals = pd.DataFrame(reads).groupby(clusters).sum().to_numpy()[clusters]
        bad = np.argwhere(~((reads >= 0) & (reads % 1 == 0)))
        bad = bad if len(bad) else np.argwhere(reads > totals)
        if len(bad):
            row, column = bad[0]
            raise InputError(
                f"{self._table.place(found.lines[row])}: intron {ids[row]} has "
                f"{reads[row, column]:g} reads in sample {self.samples[columns[column]]}. Reads "
                "must be whole numbers, from 0 to those of the cluster. Give LeafCutter's "
                "perind.counts.gz."
            )
        return introns, reads, totals


class _Side(NumberReader):
    """Reads what stands before the slash (0), or after it (1)."""

    def __init__(self, side: int) -> None:
        super().__init__(dots_may_group=True)
        self._side = side

    def read(self, cells: pa.Array) -> np.ndarray:
        sides = pc.split_pattern(pc.ascii_trim_whitespace(cells), "/")
        numbers = sides.flatten()
        is_sound = pc.list_value_length(sides).to_numpy() == 2
        if is_sound.all():
            is_number = pc.ascii_is_decimal(numbers).to_numpy(zero_copy_only=False)
            is_sound = is_number[::2] & is_number[1::2]
        if not is_sound.all():
            index = int(is_sound.argmin())
            cause = f"{cells[index].as_py()[:40]!r} is not two counts of reads, such as 3/10."
            raise BadNumberError(index, cause)
        return numbers.cast(pa.float64()).to_numpy()[self._side :: 2].copy()
