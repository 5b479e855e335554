"""Kernels that read the calls of one VCF record into `out[allele, sample]`."""

from typing import NamedTuple

import numpy as np

from plainqtl.genotypes.dosage_kernels import (
    BAD_CALL,
    POLYPLOID,
    WRONG_COLUMNS,
    store_call,
)
from plainqtl.genotypes.text_kernels import TAB, ZERO
from plainqtl.genotypes.vcf_fields import (
    ALL_FIELDS,
    BAR,
    CALL_BYTES,
    COLON,
    DOT,
    SLASH,
    ends_field,
    read_call,
    skip_fields,
)
from plainqtl.genotypes.words import SEARCHED_BYTES, four_bytes, places_of
from plainqtl.runtime.jit import bare_kernel, bit_count, inlined, lowest_bit

# A call such as "0|1<tab>", read as one little-endian word.
_SEPARATOR_BYTES = 0xFF00FF00
_PHASED = (TAB << 24) | (BAR << 8)
_UNPHASED = (TAB << 24) | (SLASH << 8)
_TWO_ZEROS = (ZERO << 16) | ZERO
_ONES_AS_ZEROS = 0xFFFEFFFE
_LAST_ONE_DIGIT_ALLELE = 9


class Room(NamedTuple):
    """Scratch, for all samples of the file."""

    everyone: np.ndarray  # their dosages
    calls: np.ndarray  # uint32, after a spare one, as `_last_word` reads a byte before its line
    text: np.ndarray  # a view of `calls`, as bytes

    @classmethod
    def of(cls, samples: int) -> "Room":
        calls = np.zeros(1 + samples, np.uint32)
        return cls(np.empty(samples, np.float32), calls, calls.view(np.uint8))


@inlined
def _last_word(line: np.ndarray) -> np.uint32:
    """The last call, with the tab that it lacks. The line is a slice, so a byte precedes it."""
    return np.uint32((four_bytes(line, len(line) - CALL_BYTES) >> 8) | (TAB << 24))


@inlined
def _plain_call(word: np.uint32) -> tuple[np.float32, np.uint32]:
    """The copies of allele 1, and a flaw, which is 0 only if both alleles are 0 or 1."""
    shape = np.uint32((word & _ONES_AS_ZEROS) ^ _TWO_ZEROS)
    flaw = min(np.uint32(shape ^ _PHASED), np.uint32(shape ^ _UNPHASED))
    return np.float32(np.int32((word + (word >> 16)) & 3)), flaw


@bare_kernel
def _plain_calls(line: np.ndarray, out: np.ndarray) -> bool:
    """The commonest record: regular, with one ALT and no missing call. False if not."""
    out[-1], flaws = _plain_call(_last_word(line))
    for i in range(len(out) - 1):
        out[i], flaw = _plain_call(four_bytes(line, CALL_BYTES * i))
        flaws = np.uint32(flaws | flaw)
    return not flaws


@inlined
def _regular_call(word: np.uint32, highest: np.uint32, allele: int) -> tuple[np.float32, np.uint32]:
    """The copies of `allele`, and a flaw, which is 0 if the call is regular."""
    wanted = np.uint32(ZERO + allele)
    first = np.uint32(word & 0xFF)
    second = np.uint32((word >> 16) & 0xFF)
    separators = np.uint32(word & _SEPARATOR_BYTES)
    fine = (separators == _PHASED) | (separators == _UNPHASED)
    fine &= (np.uint32(first - ZERO) <= highest) | (first == DOT)
    fine &= (np.uint32(second - ZERO) <= highest) | (second == DOT)
    count = np.float32(first == wanted) + np.float32(second == wanted)
    is_missing = (first == DOT) | (second == DOT)
    return np.float32(np.nan) if is_missing else count, np.uint32(not fine)


@bare_kernel
def _copies_of(line: np.ndarray, alleles: int, allele: int, out: np.ndarray) -> bool:
    """A record of four bytes a sample, as in "0|1<tab>", without a branch. False if not."""
    highest = np.uint32(alleles)
    out[-1], flaws = _regular_call(_last_word(line), highest, allele)
    for i in range(len(out) - 1):
        out[i], flaw = _regular_call(four_bytes(line, CALL_BYTES * i), highest, allele)
        flaws = np.uint32(flaws | flaw)
    return not flaws


@bare_kernel
def regular_calls(
    line: np.ndarray, everyone: np.ndarray, columns: np.ndarray, out: np.ndarray
) -> bool:
    """Store a record of regular calls, or return False.

    `everyone` is room for all samples. `columns` is empty if all are wanted, in their order.
    """
    if len(line) != CALL_BYTES * len(everyone) - 1 or len(out) > _LAST_ONE_DIGIT_ALLELE:
        return False
    for row in range(len(out)):
        chosen = out[row]
        target = everyone if len(columns) else chosen
        is_plain = len(out) == 1 and _plain_calls(line, target)
        if not is_plain and not _copies_of(line, len(out), row + 1, target):
            return False
        for i in range(len(columns)):
            chosen[i] = everyone[columns[i]]
    return True


@inlined
def _as_only_field(word: np.uint32) -> np.uint32:
    """With a tab for a colon in its last byte."""
    return np.uint32(word ^ ((COLON ^ TAB) << 24) if word >> 24 == COLON else word)


@bare_kernel
def _cut_to_calls(line: np.ndarray, calls: np.ndarray) -> bool:
    """Keep each sample's first four bytes, as a word. False if they do not fill `calls`."""
    last_start = len(line) - CALL_BYTES
    if last_start < 0:
        return False
    calls[0] = _as_only_field(four_bytes(line, 0))
    found = 1
    place = 0
    while place + SEARCHED_BYTES <= last_start:
        tabs = places_of(line, place, TAB)
        if found + bit_count(tabs) > len(calls):
            return False
        while tabs:
            start = place + lowest_bit(tabs) + 1
            calls[np.uint64(found)] = _as_only_field(four_bytes(line, start))
            found += 1
            tabs &= tabs - np.uint64(1)
        place += SEARCHED_BYTES
    for tab in range(place, len(line)):
        if line[tab] != TAB:
            continue
        if found == len(calls) or tab > last_start:
            return False
        word = _last_word(line) if tab == last_start else four_bytes(line, tab + 1)
        calls[found] = _as_only_field(word)
        found += 1
    return found == len(calls)


@bare_kernel
def leading_calls(line: np.ndarray, room: Room, columns: np.ndarray, out: np.ndarray) -> bool:
    """`regular_calls`, where other fields follow them, as in imputed files."""
    if not _cut_to_calls(line, room.calls[1:]):
        return False
    is_ended = room.calls[-1] >> 24 == TAB
    return is_ended and regular_calls(room.text[CALL_BYTES:-1], room.everyone, columns, out)


@bare_kernel
def any_calls(line: np.ndarray, key: int, slots: np.ndarray, out: np.ndarray) -> int:
    """Any record's calls, which are each sample's field number `key`."""
    place = 0
    polyploid = 0
    for slot in slots:
        if place > len(line):
            return WRONG_COLUMNS
        if slot >= 0:
            ploidy, first, last, place = read_call(line, skip_fields(line, place, key))
            if not ends_field(line, place):
                return BAD_CALL
            origin = store_call(ploidy, first, last, out, slot)
            if origin < 0:
                return origin
            polyploid += origin == POLYPLOID
        place = skip_fields(line, place, ALL_FIELDS) + 1
    return polyploid if place > len(line) else WRONG_COLUMNS
