"""A contig's variants as a stream: checked for order, filtered, and named."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.genotypes.index import require_sorted
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import Pool
from plainqtl.variants.batch import Variants
from plainqtl.variants.screening import Fate, Screen, Screened

ID_REACH = 2_000_000  # an id must be unique this far around its variant: any two in a usual window


@dataclass(frozen=True)
class NamedPiece:
    """Consecutive records, each with its final fate."""

    contig: str
    records: Screened
    shared_ids: np.ndarray  # which ids also name another variant within ID_REACH

    def passing(self, wanted: np.ndarray | None = None) -> Variants:
        """The variants that passed the filters; of them, only the records marked as `wanted`."""
        records = self.records
        chosen = records.fates[records.passed] == Fate.tested
        if wanted is not None:
            chosen &= wanted[records.passed]
        rows = records.passed[chosen]
        unnamed = self.shared_ids[rows] | (records.id_hashes[rows] == 0)
        table = records.table if len(rows) == len(records.pos) else records.table.take(rows)
        dosages = records.dosages if chosen.all() else records.dosages[chosen]
        return Variants(records.pos[rows], _build_ids(table, unnamed, self.contig), dosages)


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
        for records, shared_ids in _with_shared_ids(self._screened(contig, start, end)):
            yield NamedPiece(contig, records, shared_ids)

    def _screened(self, contig: str, start: int, end: int) -> Iterator[Screened]:
        """In order, with the second and later records of one variant marked."""
        pieces = self.genotypes.pieces(contig, start, end, self.donors)
        last = 0
        seen = np.empty(0, np.uint64)  # the keys of the variants at the last position
        for piece in self.pool.map(lambda read: self.screen(read()), pieces):
            if not len(piece.pos):
                continue
            require_sorted(self.genotypes.path_of(contig), contig, piece.pos, last)
            pos = np.concatenate([np.full(len(seen), last), piece.pos])
            keys = np.concatenate([seen, piece.keys])
            piece.fates[_repeats(pos, keys)[len(seen) :]] = Fate.repeated_record
            last = pos[-1]
            seen = np.unique(keys[pos == last])
            yield piece
            if last > end:
                return


class _Ids(NamedTuple):
    """The named variants of one piece."""

    reach: int  # the piece's last position
    pos: np.ndarray
    hashes: np.ndarray


@kernel
def _repeats(pos: np.ndarray, keys: np.ndarray) -> np.ndarray:
    out = np.zeros(len(pos), np.bool_)
    for index in range(len(pos)):
        earlier = index - 1
        while earlier >= 0 and pos[earlier] == pos[index] and not out[index]:
            out[index] = keys[earlier] == keys[index]
            earlier -= 1
    return out


def _with_shared_ids(pieces: Iterable[Screened]) -> Iterator[tuple[Screened, np.ndarray]]:
    """Each piece, and which of its ids also name another variant within ID_REACH."""
    waiting: deque[Screened] = deque()
    around: deque[_Ids] = deque()

    def release() -> tuple[Screened, np.ndarray]:
        piece = waiting.popleft()
        while around[0].reach < piece.pos[0] - ID_REACH:
            around.popleft()
        ids = np.concatenate([entry.hashes for entry in around])
        ordered = np.sort(ids)
        twice = ordered[1:][ordered[1:] == ordered[:-1]]
        if not len(twice):
            return piece, np.zeros(len(piece.pos), bool)
        suspect = np.isin(ids, twice, kind="sort")
        pos = np.concatenate([entry.pos for entry in around])[suspect]
        ids = ids[suspect]
        order = np.argsort(ids, kind="stable")
        return piece, _has_namesake(piece.pos, piece.id_hashes, pos[order], ids[order])

    for piece in pieces:
        named = (piece.id_hashes != 0) & (piece.fates != Fate.repeated_record)
        around.append(_Ids(piece.pos[-1], piece.pos[named], piece.id_hashes[named]))
        waiting.append(piece)
        while waiting[0].pos[-1] + ID_REACH < piece.pos[-1]:
            yield release()
    while waiting:
        yield release()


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


def _build_ids(table: pa.RecordBatch, unnamed: np.ndarray, contig: str) -> pa.RecordBatch:
    if not unnamed.any():
        return table
    pos = table["pos"].cast(pa.string())
    built = pc.binary_join_element_wise(contig, pos, table["ref"], table["alt"], "_")
    return table.set_column(0, "variant_id", pc.if_else(unnamed, built, table["variant_id"]))
