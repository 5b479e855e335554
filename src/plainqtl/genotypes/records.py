"""What the readers of VCF and BCF share: the choice of field, the faults, and the block."""

from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from plainqtl.errors import InputError
from plainqtl.genotypes import dosage_kernels
from plainqtl.genotypes.dosage_kernels import DOSAGE_KEYS
from plainqtl.runtime.log import log

KEYS = ("GT", *DOSAGE_KEYS)
_SAMPLED_RECORDS = 200
_FAULTS = {
    dosage_kernels.WRONG_COLUMNS: (
        "does not have one column per sample: it is truncated or malformed"
    ),
    dosage_kernels.SHIFTED_COLUMNS: "has its columns out of place: one is lost or added",
    dosage_kernels.EXTRA_FIELDS: "has a sample with more fields than its FORMAT lists",
    dosage_kernels.BAD_CALL: "has a GT value that is not a genotype",
    dosage_kernels.BAD_ALLELE: "has a call of an allele that its ALT does not list",
    dosage_kernels.BAD_DOSAGE: (
        "has a DS value that is not a number from 0 to 2 (write . if missing)"
    ),
    dosage_kernels.BAD_HAPLOTYPES: "has an HDS value that is not a number from 0 to 1",
    dosage_kernels.BAD_PROBABILITIES: (
        "has GP values that are not one probability for each genotype, with a sum of 1. "
        "Phred-scaled GP is not read: use --genotype-field GT"
    ),
}


def no_samples(path: Path) -> InputError:
    return InputError(f"{path} has no samples: it lists sites only. Use the file with the calls.")


def choose_field(
    path: Path, asked: str, formats: Iterable[Sequence[str]], declared: set[str]
) -> str:
    """The field to read, from the FORMAT keys of the first records, or else those in the header.

    "DS" stands for dosages, whether the file gives them as DS, HDS or GP.
    """
    first = list(islice(formats, _SAMPLED_RECORDS))
    present = {key for keys in first for key in keys}
    wanted = {"auto": KEYS, "DS": DOSAGE_KEYS}.get(asked, (asked,))
    may_come_later = len(first) == _SAMPLED_RECORDS
    if may_come_later and present.isdisjoint(wanted):
        present |= declared
    usable = [key for key in KEYS if key in present]
    if not usable:
        raise InputError(
            f"{path} has no genotype field: its records have none of {', '.join(KEYS)}."
        )
    key = next((key for key in wanted if key in usable), None)
    if key is None:
        nearest = next((key for key in usable if key in DOSAGE_KEYS), "GT")
        raise InputError(f"{path} has no {asked} field. Use --genotype-field {nearest}.")
    if asked == "auto" and key == "GT" and len(usable) > 1:
        log.info("%s also has dosages, which --genotype-field DS would read.", path)
    if key in (asked, "GT", "DS"):
        return key
    log.info("%s has no DS field: its dosages are worked out from %s.", path, key)
    return "DS"


def dosage_kinds(field: str) -> np.ndarray:
    """The keys to try for each sample, as places in DOSAGE_KEYS: `field` first. None for GT."""
    keys = [] if field == "GT" else sorted(DOSAGE_KEYS, key=lambda key: key != field)
    return np.array([DOSAGE_KEYS.index(key) for key in keys], np.int64)


def require_sound(path: Path, contig: str, pos: np.ndarray, codes: np.ndarray) -> None:
    """Refuse the first record whose code from the kernels is a fault."""
    faulty = (codes < 0) & (codes != dosage_kernels.NO_FIELD)
    if faulty.any():
        at = faulty.argmax()
        raise InputError(f"{path}: the record at {contig}:{pos[at]} {_FAULTS[codes[at]]}.")


def remarks(codes: np.ndarray, origins: np.ndarray, owners: np.ndarray) -> dict[str, Any]:
    """Fields of a `Block`, from each record's code and origins, and the record of each row.

    `origins` is [records, samples], or has no columns if calls were read.
    """
    is_first_row = np.ones(len(owners), bool)
    is_first_row[1:] = owners[1:] != owners[:-1]
    found = {
        "has_field": codes[owners] >= 0,
        "polyploid": np.where(is_first_row, np.maximum(codes[owners], 0), 0),
    }
    if origins.size:
        by_row = origins if is_first_row.all() else origins[owners]
        found["origins"] = by_row
        if by_row.max() >= dosage_kernels.HAPLOID_CALL:  # far quicker than row by row
            found["from_calls"] = by_row.max(axis=1) >= dosage_kernels.HAPLOID_CALL
    return found
