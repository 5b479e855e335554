"""One pass along a contig, feeding any number of analyses.

Work that belongs to variants is done once per block, however many windows hold the block. Work that
belongs to a gene is done when its window has gone by. Only the blocks of open windows are kept.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from plainqtl.products.operands import Vectors
from plainqtl.products.products import products_of
from plainqtl.runtime.jit import summing_kernel
from plainqtl.runtime.pool import Pool
from plainqtl.scan.parts import Windows
from plainqtl.stats.projection import project
from plainqtl.variants.batch import Variants, join_variants, regroup

_BLOCK_CELLS = 1 << 22
_PATIENCE = 4  # blocks that a finished gene may wait for others to fill its batch


def block_size(samples: int) -> int:
    """Enough variants to repay loading a tile, and no more dosages than the last cache holds."""
    return min(4096, max(1024, _BLOCK_CELLS // samples))


class ScanBlock:
    """Variants ready for products. `rows` maps each window that holds any of them to which."""

    def __init__(self, variants: Variants, windows: Windows, basis: Vectors) -> None:
        self.variants, self.products = variants, products_of(variants.dosages)
        self.everything = slice(0, len(variants))
        starts = np.searchsorted(variants.pos, windows.low)
        stops = np.searchsorted(variants.pos, windows.high, "right")
        self.rows = {
            int(i): slice(int(starts[i]), int(stops[i])) for i in np.flatnonzero(stops > starts)
        }
        self.signs = variants.signs
        self.along_covariates = self.products.linear(basis, self.everything)
        self.explained = np.einsum("ij,ij->i", self.along_covariates, self.along_covariates)
        self.unexplained = _row_squares(variants.dosages) - self.explained  # x′Hx
        delicate = np.flatnonzero(self.unexplained < 1e-3 * self.explained)
        rest = project(variants.dosages[delicate].astype(float), basis.rows)
        self.unexplained[delicate] = np.einsum("ij,ij->i", rest, rest)


@summing_kernel
def _row_squares(dosages: np.ndarray) -> np.ndarray:
    out = np.empty(len(dosages))
    for row in range(len(dosages)):
        total = 0.0
        for i in range(dosages.shape[1]):
            total += np.float64(dosages[row, i]) ** 2
        out[row] = total
    return out


@dataclass(frozen=True)
class Stretch:
    """The part of one window that lies in one block, with an analysis's notes on that block."""

    block: ScanBlock
    rows: slice
    notes: Any


class Analysis(Protocol):
    batch: int  # genes worth one task

    def on_block(self, block: ScanBlock) -> Any:
        """Notes that `on_windows` will get back."""

    def on_windows(self, windows: dict[int, list[Stretch]]) -> Any:
        """The result for consecutive windows, by their index. Groups are never split."""


Held = list[tuple[ScanBlock, list[Any]]]


def sweep(
    variants: Iterable[Variants],
    windows: Windows,
    basis: np.ndarray,
    analyses: Sequence[Analysis],
    pool: Pool,
) -> Iterator[tuple[int, Any]]:
    """Each analysis's results in window order, with that analysis's index."""
    covariates = Vectors(basis)

    def prepare(pieces: list[Variants]) -> tuple[ScanBlock, list[Any]]:
        block = ScanBlock(join_variants(pieces), windows, covariates)
        return block, [analysis.on_block(block) for analysis in analyses]

    def finish(task: tuple[int, range, Held]) -> tuple[int, Any]:
        index, batch, held = task
        stretches = {
            i: [Stretch(b, b.rows[i], notes[index]) for b, notes in held if i in b.rows]
            for i in batch
        }
        return index, analyses[index].on_windows(stretches)

    size = block_size(basis.shape[1])
    tasks = (
        (index, batch, held)
        for closed, held in _closed_windows(pool.map(prepare, regroup(variants, size)), windows)
        for index, analysis in enumerate(analyses)
        for batch in _batches(closed, windows.groups, analysis.batch)
    )
    return pool.map(finish, tasks)


def _closed_windows(
    blocks: Iterable[tuple[ScanBlock, list[Any]]], windows: Windows
) -> Iterator[tuple[range, Held]]:
    """Runs of windows that no later variant can fall into, with the blocks that they touch."""
    group_ends = np.searchsorted(ranks := _group_ranks(windows.groups), ranks, "right") - 1
    closes_after = np.maximum.accumulate(windows.high)[group_ends]
    held: Held = []
    done = waited = 0
    for entry in blocks:
        held.append(entry)
        closed = int(np.searchsorted(closes_after, entry[0].variants.pos[-1]))
        waited += closed > done
        if waited >= _PATIENCE:
            yield range(done, closed), held
            done, waited = closed, 0
            held = [entry for entry in held if max(entry[0].rows) >= done]
    yield range(done, len(windows)), held


def _group_ranks(groups: np.ndarray) -> np.ndarray:
    return np.cumsum(np.diff(groups, prepend=-1) != 0)


def _batches(closed: range, groups: np.ndarray, size: int) -> Iterator[range]:
    start = closed.start
    size = -(-len(closed) // max(1, round(len(closed) / size)))
    while start < closed.stop:
        stop = min(start + size, closed.stop)
        while stop < closed.stop and groups[stop] == groups[stop - 1]:
            stop += 1
        yield range(start, stop)
        start = stop
