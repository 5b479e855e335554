"""From the p-value of a gene's best pair to the gene's, without any real gene as a null sample.

Two things lie between them. The gene's values are not quite normal, and far out in the tail that
counts: `shuffled_tail` gives the chance that a shuffle of the gene's own u does as well, at a
variant like those tested. And many variants were tried: `effective_tests` gives their number.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from plainqtl.stats import effective_tests, shuffled_tail
from plainqtl.stats.plain_t import inverse_tail

# Variants are ranked by kurtosis, and cut at these shares. The first few decide a far tail.
_STRATA = np.array([0, *2.0 ** np.array([-10, -8, -6, -5, -4, -3, -2, -1]), 0.75, 1])
_CORRECTED_BELOW = 0.1  # nearer the centre, the t distribution holds for any values
_KIND_SPACING = 1 << 20
_LEAST_P = 1e-300


def genotype_counts(dosages: np.ndarray) -> np.ndarray:
    """[variants, 2] the samples with one minor allele, and with two."""
    twos = np.maximum(dosages - 1, 0).sum(axis=1)
    ones = np.rint(dosages.sum(axis=1) - 2 * twos)
    twos = np.rint(twos)
    return np.column_stack([np.where(twos > 0, ones, np.maximum(ones, 1)), twos]).astype(int)


@dataclass(frozen=True)
class Family:
    """What the null must know of some tested variants."""

    tests: np.ndarray  # their effective number at each level
    kinds: np.ndarray  # their distinct `genotype_counts`, each as one number
    sizes: np.ndarray  # how many are of each kind

    @classmethod
    def of(cls, dosages: np.ndarray, tests: np.ndarray) -> "Family":
        ones, twos = genotype_counts(dosages).T
        return cls(tests, *np.unique(ones * _KIND_SPACING + twos, return_counts=True))

    def __len__(self) -> int:
        return int(self.sizes.sum())

    def share_like(self, counts: np.ndarray) -> np.ndarray:
        """Of the variants that have these counts, which some must have."""
        ones, twos = counts.T
        return self.sizes[np.searchsorted(self.kinds, ones * _KIND_SPACING + twos)] / len(self)

    def typical(self, samples: int) -> np.ndarray:
        """[strata, 2] the genotype counts of a variant from each stratum."""
        counts = np.column_stack(np.divmod(self.kinds, _KIND_SPACING))
        order = np.argsort(-_kurtosis(counts, samples), kind="stable")
        reached = np.cumsum(self.sizes[order]) / len(self)
        middles = (_STRATA[:-1] + _STRATA[1:]) / 2
        middles[0] = 0
        return counts[order[np.searchsorted(reached, middles)]]


def join_families(families: Sequence[Family]) -> Family:
    kinds, places = np.unique(np.concatenate([own.kinds for own in families]), return_inverse=True)
    sizes = np.bincount(places, np.concatenate([own.sizes for own in families]))
    return Family(np.sum([own.tests for own in families], axis=0), kinds, sizes.astype(np.int64))


def _kurtosis(counts: np.ndarray, samples: int) -> np.ndarray:
    shares = np.column_stack([samples - counts.sum(axis=1), counts]) / samples
    deviations = np.arange(3) - (shares @ np.arange(3))[:, None]
    variances = np.maximum((shares * deviations**2).sum(axis=1), 1 / samples**2)
    return (shares * deviations**4).sum(axis=1) / variances**2


def shuffled_chances(
    nominal: np.ndarray, adjusted: np.ndarray, best_counts: np.ndarray, family: Family
) -> tuple[np.ndarray, np.ndarray]:
    """That a shuffled gene does as well as its best pair: at a variant drawn by lot, and at that.

    Each gene gives that pair's p-value, its u, and the variant's `genotype_counts`. Neither chance
    is taken to be less than the p-value.
    """
    samples = adjusted.shape[1]
    at_any, at_best = nominal.copy(), nominal.copy()
    far = np.flatnonzero(nominal < _CORRECTED_BELOW)
    if len(far):
        odds = inverse_tail(np.maximum(nominal[far], _LEAST_P), samples - 2)
        correlations = np.sqrt(1 - 1 / (1 + odds))
        values = shuffled_tail.Values.of(adjusted[far])
        kinds, stratum_kind = np.unique(family.typical(samples), axis=0, return_inverse=True)
        shares = np.bincount(stratum_kind.ravel(), np.diff(_STRATA))
        tails = [values.tails(correlations, np.tile(kind, (len(far), 1))) for kind in kinds]
        own = values.tails(correlations, best_counts[far], reached=True)
        at_best[far] = np.maximum(nominal[far], own)
        # A gene with a few far values may reach its r only at kinds that no stratum stands for.
        at_least = np.maximum(nominal[far], own * family.share_like(best_counts[far]))
        at_any[far] = np.maximum(at_least, shares @ tails)
    return at_any, at_best


def gene_pvalues(
    at_any: np.ndarray, at_best: np.ndarray, family: Family
) -> tuple[np.ndarray, np.ndarray]:
    """With the effective numbers of tests behind them."""
    tests = effective_tests.at(at_any, family.tests)
    with np.errstate(divide="ignore"):
        pvalues = -np.expm1(tests * np.log1p(-at_any))
    return np.maximum(pvalues, at_best), tests
