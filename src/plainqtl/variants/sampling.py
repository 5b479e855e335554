"""A sample of well-called, common variants from all over the genome, for little reading.

The genome is cut into equal *intervals*. Where variants are dense, only the start of each is read.
What is read is cut into *slots*, and each slot gives its first suitable variant. All of that goes
by position, so every format gives the same sample.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.errors import InputError
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.source import Genotypes
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.jit import kernel
from plainqtl.runtime.log import log
from plainqtl.runtime.pool import Pool
from plainqtl.stats.king import MISSING

_INTERVALS = 512
_SLOTS = 24  # in an interval
_REACH = 200_000  # bases that are read of an interval, where variants are dense
_DENSE_FROM = 100  # records within that reach
_WORTH_SEEKING = 3  # times the reach, for an interval
_LEAST_FREQUENCY = 0.1
_LEAST_CALL_RATE = 0.9
_MOST_DOUBT = 0.25  # a dosage further than this from a whole number is no call


def sample_calls(
    genotypes: Genotypes, lengths: dict[str, int], people: Sequence[str], pool: Pool
) -> list[np.ndarray]:
    """int8 [variants, people] for each contig in `lengths`, which says about how long it is."""
    interval = max(_SLOTS, sum(lengths.values()) // _INTERVALS)
    is_dense = interval > _REACH and _is_dense(genotypes, *next(iter(lengths.items())))
    sampler = _Sampler(genotypes, people, interval, _REACH if is_dense else interval)
    calls = {}

    def take(contig: str) -> None:
        calls[contig] = sampler.calls(contig, lengths[contig])

    in_file_order = [contig for contig in genotypes.contigs if contig in lengths]
    pool.abreast(take, in_file_order, pool.threads if genotypes.seekable else 1)
    return [calls[contig] for contig in lengths]


def _blocks(
    genotypes: Genotypes, contig: str, start: int, end: int, people: Sequence[str]
) -> Iterator[Block]:
    """A fault is for the scan to report, as the job may not need this part of the file."""
    try:
        for piece in genotypes.pieces(contig, start, end, people):
            block = piece()
            yield block
            if len(block) and block.pos[-1] > end:
                return
    except InputError as error:
        log.debug("Some of %s is left out of the sample of variants: %s", contig, error)


def _is_dense(genotypes: Genotypes, contig: str, length: int) -> bool:
    for start in (length // 4, length // 2, 3 * length // 4):
        blocks = _blocks(genotypes, contig, start, start + _REACH, genotypes.samples[:1])
        inside = [(start <= block.pos) & (block.pos <= start + _REACH) for block in blocks]
        if sum(map(np.count_nonzero, inside)) >= _DENSE_FROM:
            return True
    return False


@dataclass(frozen=True)
class _Sampler:
    genotypes: Genotypes
    people: Sequence[str]
    interval: int
    reach: int

    def calls(self, contig: str, length: int) -> np.ndarray:
        """[variants, people]."""
        found = [np.empty((0, len(self.people)), np.int8)]
        last_slot = -1
        for start, end in self._stretches(length):
            for block in _blocks(self.genotypes, contig, start, end, self.people):
                number, offset = np.divmod(block.pos, self.interval)
                wanted = (start <= block.pos) & (block.pos <= end) & (offset < self.reach)
                slots = number * _SLOTS + offset * _SLOTS // self.reach
                slots[~wanted | block.failed_filter] = -1
                calls, last_slot = _first_of_each_slot(block.dosages, slots, last_slot)
                found.append(calls)
        return np.concatenate(found)

    def _stretches(self, length: int) -> list[tuple[int, int]]:
        starts = range(0, length, self.interval)
        if self.genotypes.seekable and self.interval >= _WORTH_SEEKING * self.reach:
            return [(start, start + self.reach - 1) for start in starts]
        return [(0, min(starts[-1] + self.interval - 1, LAST_POSITION))]


@kernel
def _first_of_each_slot(
    dosages: np.ndarray, slots: np.ndarray, last_slot: int
) -> tuple[np.ndarray, int]:
    """The calls of the first suitable variant in each slot after `last_slot`, and the new last."""
    variants, people = dosages.shape
    calls = np.empty((variants, people), np.int8)
    kept = 0
    for variant in range(variants):
        if slots[variant] <= last_slot:
            continue
        called = 0
        copies = 0
        for i in range(people):
            nearest = np.rint(dosages[variant, i])
            if abs(dosages[variant, i] - nearest) <= _MOST_DOUBT:
                calls[kept, i] = np.int8(nearest)
                called += 1
                copies += int(nearest)
            else:
                calls[kept, i] = MISSING
        is_common = min(copies, 2 * called - copies) >= _LEAST_FREQUENCY * 2 * called
        if is_common and called >= _LEAST_CALL_RATE * people:
            kept += 1
            last_slot = slots[variant]
    return calls[:kept].copy(), last_slot
