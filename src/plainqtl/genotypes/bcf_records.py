"""Turn the records that cyvcf2 reads from a BCF into a block."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from plainqtl.genotypes import records, sites
from plainqtl.genotypes.block import Block
from plainqtl.genotypes.dosage_kernels import (
    ABSENT,
    DIPLOID,
    DOSAGE_KEYS,
    NO_FIELD,
    POLYPLOID,
    call_ploidy,
    is_defined,
    store_call,
    store_values,
)
from plainqtl.runtime.jit import bare_kernel, inlined

_ABSENT_ALLELE = -2  # pads calls with fewer alleles than the record's most
# Missing is a signalling NaN among floats, and a vast negative number among integers.
_LOWEST_PRESENT_VALUE = -(2**30)
_NO_CALLS = np.empty((0, 2), np.int16)


def decode(path: Path, field: str, batch: Sequence[Any], columns: np.ndarray) -> Block:
    kinds = records.dosage_kinds(field).tolist()
    alts = [record.ALT or ["."] for record in batch]
    owners = np.repeat(np.arange(len(batch)), [len(alt) for alt in alts])
    dosages = np.empty((len(owners), len(columns)), np.float32)
    origins = np.empty((len(batch), len(columns)), np.int8)
    codes = np.empty(len(batch), np.int64)
    first_row = 0
    for index, record in enumerate(batch):
        rows = dosages[first_row : first_row + len(alts[index])]
        codes[index] = _fill(record, kinds, columns, rows, origins[index])
        if codes[index] < 0:
            rows[:] = np.nan
            origins[index] = DIPLOID
        first_row += len(rows)
    pos = np.array([record.POS for record in batch], np.int64)
    records.require_sound(path, batch[0].CHROM, pos, codes)
    alt = pa.array([allele for alleles in alts for allele in alleles], pa.string())
    filters = pa.array([record.FILTER or "" for record in batch], pa.string())
    extents = [""] * len(owners)
    for row in np.flatnonzero(sites.is_structural(alt)):
        extents[row] = _extent(batch[owners[row]])
    return Block.of(
        pos=pos[owners],
        ids=pa.array([record.ID or "." for record in batch], pa.string()).take(owners),
        ref=pa.array([record.REF for record in batch], pa.string()).take(owners),
        alt=alt,
        dosages=dosages,
        failed_filter=sites.fail_filter(filters)[owners],
        extents=pa.array(extents, pa.string()),
        **records.remarks(codes, origins if kinds else origins[:, :0], owners),
    )


def _extent(record: Any) -> str:
    entries = {key: record.INFO.get(key) for key in sites.EXTENT_KEYS}
    return "".join(f"{key}={value}" for key, value in entries.items() if value is not None)


def _fill(
    record: Any, kinds: list[int], columns: np.ndarray, out: np.ndarray, origins: np.ndarray
) -> int:
    """Write one record to `out`, as the kernels for text do, and with their codes."""
    keys = record.FORMAT
    present = [kind for kind in kinds if DOSAGE_KEYS[kind] in keys and is_defined(kind, len(out))]
    if not present and "GT" not in keys:
        return NO_FIELD
    calls = record.genotype.array() if "GT" in keys else _NO_CALLS
    origins[:] = ABSENT
    for kind in present:
        values = record.format(DOSAGE_KEYS[kind])
        if values is None or values.dtype.kind not in "fi":
            return NO_FIELD
        values = np.where(values >= _LOWEST_PRESENT_VALUE, values, np.nan).astype(float)
        left = _store_field(kind, values, calls, columns, out, origins)
        if left < 0:
            return left
        if not left:
            break
    return _store_calls(calls, columns, out, origins)


@inlined
def _call(calls: np.ndarray, sample: int) -> tuple[int, int, int]:
    """The ploidy, and the first and last alleles. The last column of `calls` is the phase."""
    if not len(calls):
        return 0, -1, -1
    alleles = 1
    while alleles < calls.shape[1] - 1 and calls[sample, alleles] != _ABSENT_ALLELE:
        alleles += 1
    first = calls[sample, 0]
    last = calls[sample, alleles - 1]
    return call_ploidy(alleles, first, last), first, last


@bare_kernel
def _store_field(
    kind: int,
    values: np.ndarray,
    calls: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
    origins: np.ndarray,
) -> int:
    """Store the samples that are still ABSENT. Returns how many stay so, or a fault."""
    left = 0
    for slot in range(len(columns)):
        ploidy, _, _ = _call(calls, columns[slot])
        if origins[slot] == ABSENT and ploidy <= 2:
            own = values[columns[slot]]
            origin = store_values(kind, own, len(own), ploidy, out, slot)
            if origin < 0 and origin != ABSENT:
                return origin
            origins[slot] = origin
            left += origin == ABSENT
    return left


@bare_kernel
def _store_calls(
    calls: np.ndarray, columns: np.ndarray, out: np.ndarray, origins: np.ndarray
) -> int:
    """Store the call of each sample that is still ABSENT. Returns the record's code."""
    polyploid = 0
    for slot in range(len(columns)):
        if origins[slot] == ABSENT:
            ploidy, first, last = _call(calls, columns[slot])
            origins[slot] = store_call(ploidy, first, last, out, slot)
            if origins[slot] < 0:
                return int(np.int64(origins[slot]))
        polyploid += origins[slot] == POLYPLOID
    return polyploid
