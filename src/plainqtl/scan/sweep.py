"""One pass along a contig, feeding any number of scanners.

Work that belongs to variants is done once per block, however many windows hold the block. Work that
belongs to a gene is done when its window has gone by. Only the blocks of open windows are kept.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from plainqtl.products.operands import Vectors
from plainqtl.runtime.pool import Pool
from plainqtl.scan.block import ScanBlock
from plainqtl.scan.parts import WindowBounds
from plainqtl.variants.batch import Variants, join_variants, regroup

_BLOCK_CELLS = 1 << 22
_MOST_BLOCK_CELLS = 1 << 25  # a dozen blocks may be held at once
_SMALLEST_BLOCK, _LARGEST_BLOCK = 1024, 4096
_PATIENCE = 4  # blocks that a finished gene may wait for others to fill its batch


def block_size(samples: int) -> int:
    """Enough variants to repay loading a tile, and no more dosages than the last cache holds."""
    smallest = min(_SMALLEST_BLOCK, _MOST_BLOCK_CELLS // samples)
    return min(_LARGEST_BLOCK, max(smallest, _BLOCK_CELLS // samples))


@dataclass(frozen=True)
class Stretch:
    """The part of one window that lies in one block, with a scanner's notes on that block."""

    block: ScanBlock
    rows: slice
    notes: Any

    def __len__(self) -> int:
        return self.rows.stop - self.rows.start


class Scanner(Protocol):
    """An analysis's work on one contig. Both methods may run on several threads at once."""

    batch: int  # genes worth one task

    def on_block(self, block: ScanBlock) -> Any:
        """Notes that `on_windows` will get back."""

    def on_windows(self, windows: dict[int, list[Stretch]]) -> Any:
        """The result for consecutive windows, by their index. Groups are never split."""


class _Noted(NamedTuple):
    block: ScanBlock
    notes: list[Any]  # each scanner's


def sweep(
    variants: Iterable[Variants],
    windows: WindowBounds,
    basis: np.ndarray,
    scanners: Sequence[Scanner],
    pool: Pool,
) -> Iterator[tuple[int, Any]]:
    """Each scanner's results in window order, with that scanner's index."""
    covariates = Vectors(basis)

    def take_notes(pieces: list[Variants]) -> _Noted:
        block = ScanBlock(join_variants(pieces), windows, covariates)
        return _Noted(block, [scanner.on_block(block) for scanner in scanners])

    def tasks(closed: range, held: list[_Noted]) -> list[tuple[int, range, list[_Noted]]]:
        return [
            (index, batch, held)
            for index, scanner in enumerate(scanners)
            for batch in _batches(closed, windows.groups, scanner.batch)
        ]

    def finish(task: tuple[int, range, list[_Noted]]) -> tuple[int, Any]:
        index, batch, held = task
        stretches = {window: _stretches(held, window, index) for window in batch}
        return index, scanners[index].on_windows(stretches)

    blocks = pool.map(take_notes, regroup(variants, block_size(basis.shape[1])))
    runs = (tasks(closed, held) for closed, held in _closed_windows(blocks, windows))
    return pool.map(finish, pool.in_turns(runs))


def _stretches(held: list[_Noted], window: int, scanner: int) -> list[Stretch]:
    return [
        Stretch(block, block.rows[window], notes[scanner])
        for block, notes in held
        if window in block.rows
    ]


def _closed_windows(
    blocks: Iterable[_Noted], windows: WindowBounds
) -> Iterator[tuple[range, list[_Noted]]]:
    """Runs of windows that no later variant can fall into, with the blocks that they touch.

    There is one after each block, and most are empty.
    """
    group_numbers = np.cumsum(np.diff(windows.groups, prepend=-1) != 0)
    last_of_group = np.searchsorted(group_numbers, group_numbers, "right") - 1
    closes_after = np.maximum.accumulate(windows.high)[last_of_group]
    held: list[_Noted] = []
    done = waited = 0
    for noted in blocks:
        held.append(noted)
        closed = int(np.searchsorted(closes_after, noted.block.variants.pos[-1]))
        if closed > done:
            waited += 1
        if waited < _PATIENCE:
            yield range(0), []
            continue
        yield range(done, closed), held
        done = closed
        waited = 0
        held = [entry for entry in held if max(entry.block.rows) >= done]
    yield range(done, len(windows)), held


def _batches(closed: range, groups: np.ndarray, size: int) -> Iterator[range]:
    """Equal runs of about `size` windows, each extended to the end of its last group."""
    count = max(1, round(len(closed) / size))
    size = -(-len(closed) // count)
    start = closed.start
    while start < closed.stop:
        stop = min(start + size, closed.stop)
        while stop < closed.stop and groups[stop] == groups[stop - 1]:
            stop += 1
        yield range(start, stop)
        start = stop
