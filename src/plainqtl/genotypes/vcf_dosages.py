"""Kernels that read the DS, HDS or GP values of one VCF record into `out[allele, sample]`."""

import numpy as np

from plainqtl.genotypes.dosage_kernels import (
    ABSENT,
    BAD_CALL,
    DS,
    EXTRA_FIELDS,
    POLYPLOID,
    WRONG_COLUMNS,
    bad_values,
    call_ploidy,
    clipped,
    is_dosage,
    store_call,
    store_missing,
    store_values,
)
from plainqtl.genotypes.even_dosages import even_dosages
from plainqtl.genotypes.text_kernels import COMMA, TAB, ZERO
from plainqtl.genotypes.vcf_fields import (
    ALL_FIELDS,
    BAR,
    CALL_BYTES,
    COLON,
    NINE,
    SLASH,
    ends_field,
    read_call,
    read_number,
    skip_fields,
)
from plainqtl.runtime.jit import bare_kernel, inlined


@bare_kernel
def _any_dosage(
    line: np.ndarray,
    cell: int,
    keys: np.ndarray,
    call_key: int,
    values: np.ndarray,
    out: np.ndarray,
    slot: int,
) -> int:
    """Store the sample that starts at `cell`, from its first field with a value, or its call."""
    alleles, first, last, call_end = 0, -1, -1, len(line)
    if call_key >= 0:
        alleles, first, last, call_end = read_call(line, skip_fields(line, cell, call_key))
    if alleles and not ends_field(line, call_end):
        return BAD_CALL
    ploidy = call_ploidy(alleles, first, last)
    if ploidy > 2:
        store_missing(out, slot)
        return POLYPLOID
    for choice in range(len(keys)):
        kind, key = keys[choice, 0], keys[choice, 1]
        place = skip_fields(line, cell, key)
        count = 0
        while count < len(values):
            values[count], place = read_number(line, place)
            count += 1
            if place >= len(line) or line[np.uint64(place)] != COMMA:
                break
            place += 1
        if not ends_field(line, place):
            return bad_values(kind)
        origin = store_values(kind, values, count, ploidy, out, slot)
        if origin != ABSENT:
            return origin
    return store_call(ploidy, first, last, out, slot) if ends_field(line, call_end) else BAD_CALL


@inlined
def _short_call(line: np.ndarray, place: int) -> int:
    """The ploidy, if a call such as "0|1:" or "1:" starts here; else 0."""
    if place + CALL_BYTES > len(line) or not ZERO <= line[np.uint64(place)] <= NINE:
        return 0
    second = line[np.uint64(place + 1)]
    third = line[np.uint64(place + 2)]
    has_two = ((second == BAR) | (second == SLASH)) & (third >= ZERO) & (third <= NINE)
    has_two &= line[np.uint64(place + 3)] == COLON
    return 2 if has_two else 1 if second == COLON else 0


@bare_kernel
def record_dosages(
    line: np.ndarray,
    keys: np.ndarray,
    call_key: int,
    key_count: int,
    slots: np.ndarray,
    columns: np.ndarray,
    words: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
    origins: np.ndarray,
) -> int:
    """A record's dosages. Each row of `keys` is a kind of dosage and its field number.

    Field `call_key`, unless −1, gives the ploidy. `values` is room for one sample's numbers,
    and `words` for `even_dosages`.
    """
    has_one_ds = len(keys) > 0 and keys[0, 0] == DS and len(out) == 1
    ds_key = keys[0, 1] if has_one_ds else 0
    if has_one_ds:
        ploidy = _short_call(line, 0) if call_key == 0 else 0
        first_end = 0
        if ploidy or call_key < 0:
            first_end = even_dosages(line, ds_key, len(slots), columns, words, out[0])
        if first_end and skip_fields(line, 0, key_count) == first_end:
            origins[:] = ploidy
            return 0
    place = 0
    polyploid = 0
    for slot in slots:
        if place > len(line):
            return WRONG_COLUMNS
        if slot < 0:
            place = skip_fields(line, place, ALL_FIELDS) + 1
            continue
        cell = place
        origin = ABSENT
        fields_left = key_count - ds_key
        ploidy = _short_call(line, cell) if call_key == 0 else 0
        if has_one_ds and (ploidy or call_key < 0):  # the usual sample takes this short way
            after_call = cell + 2 * ploidy
            value, place = read_number(line, skip_fields(line, after_call, ds_key - (ploidy > 0)))
            if not np.isnan(value) and is_dosage(value) and ends_field(line, place):
                out[0, slot] = clipped(value)
                origin = ploidy
        if origin == ABSENT:
            origin = _any_dosage(line, cell, keys, call_key, values, out, slot)
            if origin < 0:
                return origin
            polyploid += origin == POLYPLOID
            place = cell
            fields_left = key_count
        origins[slot] = origin
        place = skip_fields(line, place, fields_left)
        if place < len(line) and line[np.uint64(place)] != TAB:
            return EXTRA_FIELDS
        place += 1
    return polyploid if place > len(line) else WRONG_COLUMNS
