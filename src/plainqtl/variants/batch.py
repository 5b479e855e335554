"""Variants that are ready to be tested, in runs of any length."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa


@dataclass(frozen=True)
class Variants:
    """Variants that passed the filters, in position order."""

    pos: np.ndarray
    table: pa.RecordBatch
    dosages: np.ndarray  # float32 [variants, samples], of the minor allele

    def __len__(self) -> int:
        return len(self.pos)

    def __getitem__(self, rows: slice) -> "Variants":
        return Variants(self.pos[rows], self.table[rows], self.dosages[rows])

    @property
    def signs(self) -> np.ndarray:
        """−1 where `dosages` counts REF."""
        return np.where(self.table["af"].to_numpy() > 0.5, -1.0, 1.0)


def join_variants(pieces: Sequence[Variants]) -> Variants:
    return Variants(
        np.concatenate([piece.pos for piece in pieces]),
        pa.concat_batches([piece.table for piece in pieces]),
        np.concatenate([piece.dosages for piece in pieces]),
    )


def regroup(pieces: Iterable[Variants], size: int) -> Iterator[list[Variants]]:
    """Runs of exactly `size` variants, so that results do not depend on how a file was cut."""
    held: list[Variants] = []
    room = size
    for piece in pieces:
        while len(piece) >= room:
            yield [*held, piece[:room]]
            held, piece, room = [], piece[room:], size
        if len(piece):
            held.append(piece)
            room -= len(piece)
    if held:
        yield held
