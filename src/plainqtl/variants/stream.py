"""A contig's variants as a stream: checked for order, filtered, counted and named."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.genotypes.index import require_sorted
from plainqtl.genotypes.source import Genotypes
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.pool import Pool
from plainqtl.scan.parts import Part
from plainqtl.variants.batch import Variants
from plainqtl.variants.screening import Fate, Screen, Screened

ID_REACH = 2_000_000  # an id must be unique this far around its variant: any two in a usual window


@dataclass
class VariantStream:
    """Iterate for the variants in a part's windows; afterwards `counts` tells the fate of all."""

    genotypes: Genotypes
    samples: Sequence[str]
    screen: Screen
    part: Part
    pool: Pool
    counts: Counter[str] = field(default_factory=Counter)

    def __iter__(self) -> Iterator[Variants]:
        contig, windows = self.part.contig, self.part.windows
        if contig is None:
            return
        start, end = self.part.owned
        if len(windows):
            start = min(start, int(windows.low.min()) - ID_REACH)
            end = max(end, int(windows.high.max()) + ID_REACH)
        for piece, shared_ids in _with_shared_ids(self._screened(contig, start, end)):
            self._count(piece)
            chosen = (piece.fates[piece.passed] == 0) & windows.cover(piece.pos[piece.passed])
            if chosen.any():
                rows = piece.passed[chosen]
                unnamed = (shared_ids | (piece.id_hashes == 0))[rows]
                table = piece.table if len(rows) == len(piece.pos) else piece.table.take(rows)
                dosages = piece.dosages if chosen.all() else piece.dosages[chosen]
                yield Variants(piece.pos[rows], _build_ids(table, unnamed, contig), dosages)

    def _screened(self, contig: str, start: int, end: int) -> Iterator[Screened]:
        """In order, with the second and later records of one variant marked."""
        pieces = self.genotypes.pieces(contig, start, end, self.samples)
        last, seen = 0, np.empty(0, np.uint64)
        for piece in self.pool.map(lambda read: self.screen(read()), pieces):
            if len(piece.pos):
                require_sorted(self.genotypes.path_of(contig), contig, piece.pos, last)
                pos = np.concatenate([np.full(len(seen), last), piece.pos])
                keys = np.concatenate([seen, piece.keys])
                piece.fates[_repeats(pos, keys)[len(seen) :]] = Fate.repeated_record
                last, seen = pos[-1], np.unique(keys[pos == pos[-1]])
                yield piece
                if last > end:
                    return

    def _count(self, piece: Screened) -> None:
        owned = (self.part.owned[0] <= piece.pos) & (piece.pos <= self.part.owned[1])
        outside = (piece.fates == 0) & ~self.part.neighbours.cover(piece.pos)
        fates = np.where(outside, Fate.outside_windows, piece.fates)[owned]
        for fate, count in zip(Fate, np.bincount(fates, minlength=len(Fate)), strict=True):
            self.counts[fate.name] += int(count)
        self.counts["polyploid_calls"] += int(piece.polyploid[owned].sum())


@kernel
def _repeats(pos: np.ndarray, keys: np.ndarray) -> np.ndarray:
    out = np.zeros(len(pos), np.bool_)
    for index in range(len(pos)):
        earlier = index - 1
        while earlier >= 0 and pos[earlier] == pos[index] and not out[index]:
            out[index], earlier = keys[earlier] == keys[index], earlier - 1
    return out


def _with_shared_ids(pieces: Iterable[Screened]) -> Iterator[tuple[Screened, np.ndarray]]:
    """Each piece, and which of its ids also name another variant within ID_REACH."""
    waiting: deque[Screened] = deque()
    around: deque[tuple[int, np.ndarray, np.ndarray]] = deque()  # last position, positions, ids

    def release() -> tuple[Screened, np.ndarray]:
        piece = waiting.popleft()
        while around[0][0] < piece.pos[0] - ID_REACH:
            around.popleft()
        ids = np.concatenate([entry[2] for entry in around])
        ordered = np.sort(ids)
        twice = ordered[1:][ordered[1:] == ordered[:-1]]
        if not len(twice):
            return piece, np.zeros(len(piece.pos), bool)
        suspect = np.isin(ids, twice, kind="sort")
        pos, ids = np.concatenate([entry[1] for entry in around])[suspect], ids[suspect]
        order = np.argsort(ids, kind="stable")
        return piece, _has_namesake(piece.pos, piece.id_hashes, pos[order], ids[order])

    for piece in pieces:
        named = (piece.id_hashes != 0) & (piece.fates != Fate.repeated_record)
        around.append((piece.pos[-1], piece.pos[named], piece.id_hashes[named]))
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
