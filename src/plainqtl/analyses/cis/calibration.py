"""Do the null fits give uniform p-values to null samples that they have not seen?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pyarrow as pa

from plainqtl.analyses.cis.records import WindowNull
from plainqtl.analyses.cis.weighted.calls import ChosenPriors
from plainqtl.stats.null_fit import HELD_OUT_LEVELS

Verdict = Literal["liberal", "conservative", "unknown", "good"]  # from the worst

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
    def verdict(self) -> Verdict:
        if any(self.shares[level] > self.allowed(level)[1] for level in TOLERATED):
            return "liberal"
        if any(self.shares[level] < self.allowed(level)[0] for level in TOLERATED):
            return "conservative"
        return "good" if self.independent * 0.05 >= _FEWEST_EXPECTED else "unknown"


@dataclass(frozen=True)
class Checks:
    by_column: dict[str, Calibration]  # for each kind of p-value that could be checked

    @property
    def verdict(self) -> Verdict:
        """The worst."""
        verdicts = {check.verdict for check in self.by_column.values()}
        return next((worst for worst in get_args(Verdict) if worst in verdicts), "unknown")


def check_both(
    genes: pa.Table, nulls: Sequence[WindowNull], priors: ChosenPriors | None, window: int
) -> Checks:
    """`nulls` are those of the rows of `genes`."""
    held_out = {"pval_beta": [null.held_out for null in nulls]}
    if priors:
        held_out = {"pval_weighted": [_under_prior(null, priors) for null in nulls]} | held_out
    checks = {name: calibration(genes, counts, window) for name, counts in held_out.items()}
    return Checks({name: check for name, check in checks.items() if check})


def _under_prior(null: WindowNull, priors: ChosenPriors) -> np.ndarray | None:
    if null.weighted is None or null.weighted.held_out is None:
        return None
    return null.weighted.held_out.reshape(len(priors.names), -1)[priors.index(null.phenotype_id)]


def calibration(
    genes: pa.Table, held_out: Sequence[np.ndarray | None], window: int
) -> Calibration | None:
    """`held_out` has counts by level for some of the rows of `genes`."""
    checked = genes.filter(pa.array([counts is not None for counts in held_out], pa.bool_()))
    if not len(checked):
        return None
    counts = np.sum([own for own in held_out if own is not None], axis=0)
    # Genes whose windows overlap see the same maxima, so each stretch of genome counts once.
    stretches = checked["tss"].to_numpy() // (2 * window + 1)
    apart = len(set(zip(checked["chrom"].to_pylist(), stretches, strict=True)))
    shares = dict(zip(HELD_OUT_LEVELS, (counts / counts[0]).tolist(), strict=True))
    return Calibration(len(checked), int(counts[0]), counts[0] * apart / len(checked), shares)
