"""Kernels that turn one sample's call, or its DS, HDS or GP values, into copies of each ALT.

VCF and BCF share these rules. Each writes `out[allele, slot]`, and returns the value's origin or
a fault. A `ploidy` comes from the sample's call, and is 0 if there is no call to go by.
"""

import numpy as np

from plainqtl.runtime.jit import bare_kernel, inlined

# Faults. A kernel that reads a whole record returns one of these, or its count of polyploid calls.
WRONG_COLUMNS = -1
BAD_CALL = -2
BAD_ALLELE = -3
BAD_DOSAGE = -4
NO_FIELD = -5
BAD_HAPLOTYPES = -6
BAD_PROBABILITIES = -7
SHIFTED_COLUMNS = -8
EXTRA_FIELDS = -9
ABSENT = -10  # not a fault: this sample has no value in this field

# Origins of a value. Only the first two may still be on the scale of 0 to 1.
UNCALLED = 0  # a dosage without a call
HAPLOID = 1  # a dosage beside a haploid call
DIPLOID = 2
DOUBLED = 3  # haploid by its own form: one HDS, or a GP for each allele
POLYPLOID = 4  # and so missing
HAPLOID_CALL = 5  # a call stands in for the dosage
DIPLOID_CALL = 6

DOSAGE_KEYS = ("DS", "HDS", "GP")  # in the order of preference
DS, HDS, GP = range(len(DOSAGE_KEYS))
DOSAGE_SLACK = 0.01  # rounding by imputation software
_SUM_SLACK = 0.101  # of probabilities, which may have a single decimal
_DIPLOID_GENOTYPES = 3  # of a record with one ALT


@bare_kernel
def is_defined(kind: int, alts: int) -> bool:
    """Whether a record with that many ALTs can use this kind of dosage. HDS is for one only."""
    return kind != HDS or alts == 1


@inlined
def store_missing(out: np.ndarray, slot: int) -> None:
    for row in range(len(out)):
        out[row, slot] = np.nan


@inlined
def call_ploidy(alleles: int, first: int, last: int) -> int:
    """Of a call with that many alleles. "." and "./." are written for samples of any ploidy."""
    return alleles if alleles > 2 or max(first, last) >= 0 else 0


@inlined
def store_call(ploidy: int, first: int, last: int, out: np.ndarray, slot: int) -> int:
    """`first` and `last` are its alleles, −1 if missing. A haploid call counts twice."""
    if max(first, last) > len(out):
        return BAD_ALLELE
    if ploidy > 2 or min(first, last) < 0:
        store_missing(out, slot)
        return POLYPLOID if ploidy > 2 else UNCALLED
    for row in range(len(out)):
        out[row, slot] = (first == row + 1) + (last == row + 1)
    return HAPLOID_CALL if ploidy == 1 else DIPLOID_CALL


@inlined
def is_dosage(value: float) -> bool:
    """Also true of NaN."""
    return not (value < -DOSAGE_SLACK or value > 2 + DOSAGE_SLACK)


@inlined
def clipped(value: float) -> float:
    return 0.0 if value < 0 else 2.0 if value > 2 else value


@inlined
def _store_dosages(values: np.ndarray, count: int, ploidy: int, out: np.ndarray, slot: int) -> int:
    for index in range(count):
        if not is_dosage(values[index]):
            return BAD_DOSAGE
    if count != len(out):
        return NO_FIELD  # not one dosage for each ALT
    for row in range(len(out)):
        out[row, slot] = clipped(values[row])
    return ploidy  # UNCALLED, HAPLOID or DIPLOID


@inlined
def _store_haplotypes(
    values: np.ndarray, count: int, ploidy: int, out: np.ndarray, slot: int
) -> int:
    """HDS has the probability of ALT on each haplotype."""
    total = 0.0
    for index in range(count):
        if not is_dosage(2 * values[index]):
            return BAD_HAPLOTYPES
        total += values[index]
    if count > 2:
        store_missing(out, slot)
        return POLYPLOID
    if np.isnan(total) or count < ploidy:
        return ABSENT
    out[0, slot] = clipped(2 * total / count)
    if count == 1:
        return DOUBLED
    return HAPLOID if ploidy == 1 else DIPLOID


@inlined
def _store_probabilities(
    values: np.ndarray, count: int, ploidy: int, out: np.ndarray, slot: int
) -> int:
    """GP has the probability of each genotype, in the order 0/0, 0/1, 1/1, 0/2, 1/2, 2/2."""
    total = 0.0
    for index in range(count):
        if not is_dosage(2 * values[index]):
            return BAD_PROBABILITIES
        total += values[index]
    if np.isnan(total) or total == 0:  # Oxford's programs write zeros for a missing genotype
        return ABSENT
    if abs(total - 1) > _SUM_SLACK:
        return BAD_PROBABILITIES
    alleles = len(out) + 1
    if count == alleles and ploidy != 2:
        for row in range(len(out)):
            out[row, slot] = clipped(2 * values[row + 1] / total)
        return DOUBLED
    if count == alleles * (alleles + 1) // 2:
        for allele in range(1, alleles):
            copies = 0.0
            for other in range(alleles):
                high = max(allele, other)
                genotype = high * (high + 1) // 2 + min(allele, other)
                copies += values[genotype] * (2 if other == allele else 1)
            out[allele - 1, slot] = clipped(copies / total)
        return HAPLOID if ploidy == 1 else DIPLOID
    if ploidy == 0 and alleles == 2 and count > _DIPLOID_GENOTYPES:
        store_missing(out, slot)
        return POLYPLOID
    return BAD_PROBABILITIES


@inlined
def store_values(
    kind: int, values: np.ndarray, count: int, ploidy: int, out: np.ndarray, slot: int
) -> int:
    """The first `count` of `values` are the sample's DS, HDS or GP, as `kind` says.

    The kind must be one that `is_defined` for the record.
    """
    present = count  # without the missing values that pad a haploid sample
    while present and np.isnan(values[present - 1]):
        present -= 1
    if not present:
        return ABSENT
    if kind == DS:
        return _store_dosages(values, count, ploidy, out, slot)
    if kind == HDS:
        return _store_haplotypes(values, present, ploidy, out, slot)
    return _store_probabilities(values, present, ploidy, out, slot)


@inlined
def bad_values(kind: int) -> int:
    return BAD_DOSAGE if kind == DS else BAD_HAPLOTYPES if kind == HDS else BAD_PROBABILITIES
