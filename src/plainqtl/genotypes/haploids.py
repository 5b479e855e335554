"""Put the haploid dosages of a VCF or BCF on the diploid scale of 0 to 2.

One record does not always tell how. Most programs write a male's dosage on X from 0 to 1, but some
from 0 to 2, and where a call is uncertain its ploidy goes missing with it. So the start of the
contig is read once for both answers. They then hold wherever reading begins.
"""

from collections.abc import Iterator
from dataclasses import replace
from threading import Lock
from typing import NamedTuple

import numpy as np

from plainqtl.chromosomes import may_be_haploid
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.dosage_kernels import (
    DIPLOID,
    DIPLOID_CALL,
    DOSAGE_SLACK,
    DOUBLED,
    HAPLOID,
    HAPLOID_CALL,
    UNCALLED,
)
from plainqtl.genotypes.reader import Reader
from plainqtl.limits import LAST_POSITION
from plainqtl.runtime.jit import inlined, kernel

_SURVEYED_BASES = 20_000_000  # well past the pseudo-autosomal region of any mammal
_SURVEYED_VARIANTS = 2000  # with a haploid sample
_ABOVE_ONE = 1 + DOSAGE_SLACK
_NEARLY_ONE = 0.9
_HAPLOID_ORIGINS = (HAPLOID, DOUBLED, HAPLOID_CALL)
_DIPLOID_ORIGINS = (DIPLOID, DIPLOID_CALL)


class _Habits(NamedTuple):
    """How a contig was written."""

    haploid_samples: np.ndarray  # True for those that are haploid wherever others are
    is_doubled: bool  # its haploid dosages run from 0 to 2 already


class HaploidScale:
    """For one contig and one choice of samples. Threads may share it."""

    def __init__(self, reader: Reader, contig: str, columns: np.ndarray) -> None:
        self._reader = reader
        self._contig = contig
        self._columns = columns
        self._lock = Lock()
        self._habits: _Habits | None = None

    def applied(self, block: Block) -> Block:
        origins = block.origins
        if origins is None:
            return block
        if origins.min(initial=DIPLOID) > HAPLOID:  # far quicker than row by row
            return replace(block, origins=None)
        doubtful = origins.min(axis=1) <= HAPLOID
        if not may_be_haploid(self._contig):
            doubtful &= _have_haploids(origins)
        if doubtful.any():
            habits = self._surveyed()
            if not habits.is_doubled:
                _double(block.dosages, origins, np.flatnonzero(doubtful), habits.haploid_samples)
        return replace(block, origins=None)

    def _surveyed(self) -> _Habits:
        with self._lock:
            if self._habits is None:
                self._habits = self._survey()
            return self._habits

    def _survey(self) -> _Habits:
        haploid_lead = np.zeros(len(self._columns), np.int64)  # haploid values less diploid ones
        doubled_lead = 0  # variants that reach above 1, less those that stop just there
        for dosages, origins in self._first_haploid_variants():
            haploid_lead += np.isin(origins, _HAPLOID_ORIGINS).sum(axis=0)
            haploid_lead -= np.isin(origins, _DIPLOID_ORIGINS).sum(axis=0)
            highest = np.fmax.reduce(np.where(origins == HAPLOID, dosages, 0), axis=1)
            above_one = highest > _ABOVE_ONE
            at_one = (highest >= _NEARLY_ONE) & ~above_one
            doubled_lead += int(above_one.sum() - at_one.sum())
        return _Habits(haploid_samples=haploid_lead > 0, is_doubled=doubled_lead > 0)

    def _first_haploid_variants(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Their dosages and origins, as the file has them."""
        wanted = _SURVEYED_VARIANTS
        end = None
        for piece in self._reader.pieces(self._contig, 0, LAST_POSITION, self._columns):
            block = piece()
            if block.origins is None or not len(block):
                continue
            end = end or block.pos[0] + _SURVEYED_BASES
            rows = np.flatnonzero(_have_haploids(block.origins) & (block.pos <= end))[:wanted]
            yield block.dosages[rows], block.origins[rows]
            wanted -= len(rows)
            if not wanted or block.pos[-1] > end:
                return


@inlined
def _is_haploid(origin: int) -> bool:
    return (origin == HAPLOID) | (origin == DOUBLED) | (origin == HAPLOID_CALL)


@inlined
def _is_diploid(origin: int) -> bool:
    return (origin == DIPLOID) | (origin == DIPLOID_CALL)


@kernel
def _have_haploids(origins: np.ndarray) -> np.ndarray:
    found = np.empty(len(origins), np.bool_)
    for row in range(len(origins)):
        own = origins[row]
        count = np.int32(0)
        for i in range(len(own)):
            count += np.int32(_is_haploid(own[i]))
        found[row] = count > 0
    return found


@kernel
def _double(
    dosages: np.ndarray, origins: np.ndarray, rows: np.ndarray, haploid_samples: np.ndarray
) -> None:
    """Double the haploid dosages of these rows in place, but not in a row where one exceeds 1."""
    halved = np.empty(len(haploid_samples), np.bool_)
    for row in rows:
        x = dosages[row]
        own = origins[row]
        # An uncalled male is haploid, except where the called ones are diploid, as in a PAR.
        lead = 0
        for i in range(len(x)):
            lead += haploid_samples[i] & _is_haploid(own[i])
            lead -= haploid_samples[i] & _is_diploid(own[i])
        above_one = 0
        for i in range(len(x)):
            is_uncalled_male = (own[i] == UNCALLED) & haploid_samples[i] & (lead >= 0)
            halved[i] = (own[i] == HAPLOID) | is_uncalled_male
            above_one += halved[i] & (x[i] > _ABOVE_ONE)
        if not above_one:
            for i in range(len(x)):
                value = x[i] + x[i] if halved[i] else x[i]
                x[i] = np.float32(2) if value > 2 else value
