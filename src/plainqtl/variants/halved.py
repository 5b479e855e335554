"""Notice haploid dosages that run from 0 to 1, in a file that does not say who is haploid.

Such a sample never has more than one copy of ALT. A diploid one has two at p / (2 − p) of the
variants where it has any, p being the frequency. Doubling would be a guess, since males are diploid
in the pseudo-autosomal regions and we do not know the genome build. So this only warns.
"""

from typing import NamedTuple

import numpy as np

from plainqtl.chromosomes import may_be_haploid
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.dosage_kernels import DOSAGE_SLACK
from plainqtl.runtime.jit import summing_kernel
from plainqtl.runtime.log import log

_ABOVE_ONE = 1 + DOSAGE_SLACK
_CARRIES = 0.5
_FEWEST_EXPECTED = 10  # variants with two copies, to judge a sample
_SHORTFALL = 0.3  # of those expected; a male has some, in the pseudo-autosomal regions
_FEWEST_SAMPLES = 0.1  # as a share of all
_SHORTEST_STRETCH = 500_000  # bases: along fewer, one haplotype may well be the reference's


class Homozygotes(NamedTuple):
    """For each sample, the variants of one block at which it has two copies of ALT."""

    found: np.ndarray
    expected: np.ndarray


class HalvedDosages:
    """Watches one contig. Any other than a sex chromosome must be haploid in every sample."""

    def __init__(self, contig: str, samples: int) -> None:
        self._contig = contig
        self._is_sex_linked = may_be_haploid(contig)
        self._found = np.zeros(samples)
        self._expected = np.zeros(samples)
        self._first: int | None = None
        self._last = 0

    def count(self, block: Block) -> Homozygotes | None:
        """May run on any thread. None once the contig is known to be diploid."""
        if not self._is_sex_linked and self._found.any():
            return None
        return Homozygotes(*_count_homozygotes(block.dosages))

    def add(self, counts: Homozygotes | None, pos: np.ndarray) -> None:
        if counts is not None:
            self._found += counts.found
            self._expected += counts.expected
            self._first = int(pos[0]) if self._first is None else self._first
            self._last = int(pos[-1])

    def warn(self) -> None:
        judged = self._expected >= _FEWEST_EXPECTED
        short = judged & (self._found < _SHORTFALL * self._expected)
        if self._first is None or short.mean() < _FEWEST_SAMPLES:
            return
        if not self._found.any():
            who = "Some contigs have no dosage above 1"
        elif self._is_sex_linked and self._last - self._first >= _SHORTEST_STRETCH:
            who = f"On {self._contig}, many samples have next to no dosage above 1"
        else:
            return
        log.warning_once(
            f"{who}. If these are haploid (such as males) on a scale of 0 to 1, the slopes and "
            "frequencies there are wrong. Give a file with GT beside DS, or with HDS or GP, or "
            "double their dosages."
        )


@summing_kernel
def _count_homozygotes(dosages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found = np.zeros(dosages.shape[1], np.float32)
    expected = np.zeros(dosages.shape[1], np.float32)
    zero = np.float32(0)
    for row in range(len(dosages)):
        x = dosages[row]
        copies = zero
        called = zero
        for i in range(len(x)):
            copies += x[i] if x[i] == x[i] else zero
            called += np.float32(x[i] == x[i])
        frequency = copies / (2 * called) if called else zero
        share = np.float32(frequency / (2 - frequency))
        for i in range(len(x)):
            found[i] += np.float32(x[i] > np.float32(_ABOVE_ONE))
            expected[i] += share if x[i] > np.float32(_CARRIES) else zero
    return found, expected
