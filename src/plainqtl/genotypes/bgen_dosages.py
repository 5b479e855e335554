"""From the probabilities of one BGEN variant to the expected copies of each ALT."""

from functools import cache
from typing import Any

import numpy as np

from plainqtl.genotypes.dosage_kernels import DOSAGE_SLACK


def variant_dosages(variant: Any, columns: np.ndarray) -> tuple[np.ndarray, int]:
    """float32 [ALT alleles, samples], and how many samples are missing for being polyploid."""
    alleles = len(variant.alleles)
    ploidy = variant.ploidy[columns]
    if alleles < 2:
        return np.zeros((1, len(columns)), np.float32), 0
    # The library's own `alt_dosage` takes no notice of probabilities that exceed 1.
    probabilities = variant.probabilities.take(columns, axis=0)
    if (ploidy == 2).all():
        return _expected_copies(variant, probabilities, alleles, 2), 0
    dosages = np.full((alleles - 1, len(columns)), np.nan, np.float32)
    for copies in (1, 2):
        own = ploidy == copies
        if own.any():
            dosages[:, own] = _expected_copies(variant, probabilities[own], alleles, copies)
    return dosages, int(np.count_nonzero(ploidy > 2))


def _expected_copies(
    variant: Any, probabilities: np.ndarray, alleles: int, ploidy: int
) -> np.ndarray:
    """For samples of one ploidy. A missing sample has NaN, or in BGEN 1.1 zeros."""
    weights = _weights(alleles, ploidy, variant.is_phased)
    sums = weights @ probabilities[:, : weights.shape[1]].T
    total = sums[0]  # only BGEN 1.1's may fall short of 1
    if (total > 1 + DOSAGE_SLACK).any():
        raise ValueError(f"the probabilities at {variant.chrom}:{variant.pos} exceed 1")
    return np.minimum(sums[1:] / np.where(total > 0, total, np.nan), 2)


@cache
def _weights(alleles: int, ploidy: int, phased: bool) -> np.ndarray:
    """[alleles, probabilities]: a row for their total, then the copies of each ALT in each."""
    one = np.eye(alleles, dtype=np.float32)[1:]
    if ploidy == 1:
        copies = 2 * one
    elif phased:
        copies = np.hstack([one, one])
    else:
        high, low = np.tril_indices(alleles)  # 0/0, 0/1, 1/1, 0/2, 1/2, 2/2
        copies = one[:, high] + one[:, low]
    share = 1 / ploidy if phased else 1  # each haplotype's sum to 1
    return np.vstack([np.full(copies.shape[1], share, np.float32), copies])
