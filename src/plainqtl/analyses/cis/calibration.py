"""Do the null fits give uniform p-values to null samples that they have not seen?"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from plainqtl.stats.null_fit import HELD_OUT_LEVELS

# The levels that are judged, and the factor by which the share below each may be off.
TOLERATED = {0.05: 1.2, 0.01: 1.5, 0.001: 2.0}
_STANDARD_ERRORS = 3
_FEWEST_EXPECTED = 20  # independent samples below 0.05, for the check to be able to fail


@dataclass(frozen=True)
class Calibration:
    genes: int
    samples: int  # held out, summed over the genes
    independent: float  # about how many of those are independent
    shares: dict[float, float]  # of the samples whose p-value is at most each level

    def allowed(self, level: float) -> tuple[float, float]:
        """The shares that pass. The fitted half adds as much variance as the held-out half."""
        noise = _STANDARD_ERRORS * (2 * level * (1 - level) / self.independent) ** 0.5
        return max(0.0, level / TOLERATED[level] - noise), level * TOLERATED[level] + noise

    @property
    def verdict(self) -> Literal["good", "liberal", "conservative", "unknown"]:
        if any(self.shares[level] > self.allowed(level)[1] for level in TOLERATED):
            return "liberal"
        if any(self.shares[level] < self.allowed(level)[0] for level in TOLERATED):
            return "conservative"
        return "good" if self.independent * 0.05 >= _FEWEST_EXPECTED else "unknown"


def calibration(genes: pa.Table, held_out: pa.ChunkedArray, window: int) -> Calibration | None:
    """`held_out` is the null file's column, for the same rows as `genes`."""
    checked = genes.filter(held_out.is_valid())
    if not len(checked):
        return None
    counts = np.sum(held_out.drop_null().to_pylist(), axis=0)
    # Genes whose windows overlap see the same maxima, so each stretch of genome counts once.
    stretches = checked["tss"].to_numpy() // (2 * window + 1)
    apart = len(set(zip(checked["chrom"].to_pylist(), stretches, strict=True)))
    shares = dict(zip(HELD_OUT_LEVELS, (counts / counts[0]).tolist(), strict=True))
    return Calibration(len(checked), int(counts[0]), counts[0] * apart / len(checked), shares)
