"""A contig's variants as a stream: checked for order, filtered, and named."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.genotypes.index import require_sorted
from plainqtl.genotypes.reader import Piece
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import Pool
from plainqtl.variants.batch import Variants
from plainqtl.variants.halved import HalvedDosages, Homozygotes
from plainqtl.variants.repeats import Repeats
from plainqtl.variants.screening import Fate, Screen, Screened

ID_REACH = 2_000_000  # an id must be unique this far around its variant: any two in a usual window
_LONG_RUN = 64  # rows


class _Numbered(NamedTuple):
    records: Screened
    numbers: np.ndarray  # from 1, among the structural variants with one position and alleles


@dataclass(frozen=True)
class NamedPiece:
    """Consecutive records, each with its final fate."""

    contig: str
    records: Screened
    numbers: np.ndarray  # as in `_Numbered`
    shared_ids: np.ndarray  # which ids also name another variant within ID_REACH

    def passing(self, wanted: np.ndarray | None = None) -> Variants:
        """The variants that passed the filters; of them, only the records marked as `wanted`."""
        records = self.records
        chosen = records.fates[records.passed] == Fate.tested.value
        if wanted is not None:
            chosen &= wanted[records.passed]
        rows = records.passed[chosen]
        unnamed = self.shared_ids[rows] | (records.id_hashes[rows] == 0)
        table = _rows_of(records.table, rows)
        dosages = records.dosages if chosen.all() else records.dosages[chosen]
        named = _build_ids(table, unnamed, self.numbers[rows], self.contig)
        return Variants(records.pos[rows], named, dosages)


@dataclass(frozen=True)
class VariantReader:
    genotypes: Genotypes
    donors: Sequence[str]  # one for each sample
    screen: Screen
    pool: Pool

    def read(self, contig: str, start: int, end: int) -> Iterator[NamedPiece]:
        """Pieces that cover the positions from start to end, and may reach further.

        An id is known to be unique only ID_REACH or more inside that range.
        """
        for piece, shared_ids in _with_shared_ids(self._screened(contig, start, end)):
            yield NamedPiece(contig, piece.records, piece.numbers, shared_ids)

    def _screened(self, contig: str, start: int, end: int) -> Iterator[_Numbered]:
        """In order, with the second and later records of one variant marked."""
        halved = HalvedDosages(contig, len(self.donors))
        has_dosages = self.genotypes.field != "GT"

        def screened(read: Piece) -> tuple[Screened, Homozygotes | None]:
            block = read()
            homozygotes = halved.count(block) if has_dosages else None  # screening alters them
            return self.screen(block), homozygotes

        pieces = self.genotypes.pieces(contig, start, end, self.donors)
        repeats = Repeats()
        last = 0
        for piece, homozygotes in self.pool.map(screened, pieces):
            if not len(piece.pos):
                continue
            require_sorted(self.genotypes.path_of(contig), contig, piece.pos, last)
            last = piece.pos[-1]
            halved.add(homozygotes, piece.pos)
            yield _Numbered(piece, repeats.mark(piece))
            if last > end:
                break
        halved.warn()


def _rows_of(table: pa.RecordBatch, rows: np.ndarray) -> pa.RecordBatch:
    """`rows` rise. Where they come in long runs, joining slices is quicker than taking each."""
    if len(rows) == len(table):
        return table
    breaks = np.flatnonzero(rows[1:] != rows[:-1] + 1) + 1
    if _LONG_RUN * (len(breaks) + 1) > len(rows):
        return table.take(rows)
    bounds = pairwise([0, *breaks.tolist(), len(rows)])
    return pa.concat_batches([table.slice(rows[start], stop - start) for start, stop in bounds])


class _Ids(NamedTuple):
    """The named variants of one piece."""

    reach: int  # the piece's last position
    pos: np.ndarray
    hashes: np.ndarray


def _with_shared_ids(pieces: Iterable[_Numbered]) -> Iterator[tuple[_Numbered, np.ndarray]]:
    """Each piece, and which of its ids also name another variant within ID_REACH."""
    waiting: deque[_Numbered] = deque()
    around: deque[_Ids] = deque()

    def release(before: float) -> Iterator[tuple[_Numbered, np.ndarray]]:
        """The pieces that end before that position, all judged from one sorting of the ids."""
        if not waiting or waiting[0].records.pos[-1] >= before:
            return
        while around[0].reach < waiting[0].records.pos[0] - ID_REACH:
            around.popleft()
        pos, ids = _repeated_ids(around)
        while waiting and waiting[0].records.pos[-1] < before:
            piece = waiting.popleft()
            shared = np.zeros(len(piece.numbers), bool)
            if len(ids):
                shared = _has_namesake(piece.records.pos, piece.records.id_hashes, pos, ids)
            yield piece, shared

    for piece in pieces:
        records = piece.records
        named = (records.id_hashes != 0) & (records.fates != Fate.repeated_record.value)
        around.append(_Ids(records.pos[-1], records.pos[named], records.id_hashes[named]))
        waiting.append(piece)
        yield from release(before=records.pos[-1] - ID_REACH)
    yield from release(before=np.inf)


def _repeated_ids(pieces: Sequence[_Ids]) -> tuple[np.ndarray, np.ndarray]:
    """The positions and hashes of the ids that occur more than once, by id and then position."""
    ids = np.concatenate([piece.hashes for piece in pieces])
    ordered = np.sort(ids)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(twice):
        return np.empty(0, np.int64), twice
    suspects = np.flatnonzero(np.isin(ids, twice, kind="sort"))
    suspects = suspects[np.argsort(ids[suspects], kind="stable")]
    return np.concatenate([piece.pos for piece in pieces])[suspects], ids[suspects]


@kernel
def _has_namesake(
    pos: np.ndarray, ids: np.ndarray, other_pos: np.ndarray, other_ids: np.ndarray
) -> np.ndarray:
    """The others are sorted by id, then position, and include these variants themselves."""
    out = np.zeros(len(pos), np.bool_)
    for index in range(len(pos)):
        first = np.searchsorted(other_ids, ids[index])
        places = other_pos[first : np.searchsorted(other_ids, ids[index], "right")]
        before = np.searchsorted(places, pos[index] - ID_REACH)
        out[index] = np.searchsorted(places, pos[index] + ID_REACH, "right") - before > 1
    return out


def _build_ids(
    table: pa.RecordBatch, unnamed: np.ndarray, numbers: np.ndarray, contig: str
) -> pa.RecordBatch:
    if not unnamed.any():
        return table
    pos = table["pos"].cast(pa.string())
    built = pc.binary_join_element_wise(contig, pos, table["ref"], table["alt"], "_")
    if numbers.max() > 1:
        numbered = pc.binary_join_element_wise(built, pa.array(numbers).cast(pa.string()), "_")
        built = pc.if_else(numbers > 1, numbered, built)
    return table.set_column(0, "variant_id", pc.if_else(unnamed, built, table["variant_id"]))
