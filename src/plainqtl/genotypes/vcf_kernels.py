"""Kernels that turn the sample columns of VCF lines into dosages.

Each fills `out[allele, sample]` for one record and returns a code: a count of polyploid calls if
all is well, or one of the negative codes below.
"""

import numpy as np

from plainqtl.genotypes.text_kernels import COMMA, START, STOP, TAB, ZERO
from plainqtl.runtime.jit import bare_kernel, inlined, kernel

WRONG_COLUMNS = -1
BAD_CALL = -2
BAD_ALLELE = -3
BAD_DOSAGE = -4
NO_FIELD = -5

CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO, FORMAT, SAMPLES = range(10)  # a line's columns
DOSAGE_SLACK = 0.01  # rounding by imputation software

COLON = ord(":")
DOT = ord(".")
SLASH = ord("/")
BAR = ord("|")
PLUS = ord("+")
MINUS = ord("-")
NINE = ord("9")
_LOWER_CASE = 0x20  # the bit that makes a letter lower case

# Short words, as the number that their bytes spell.
_GT = int.from_bytes(b"GT")
_DS = int.from_bytes(b"DS")
_NAN = int.from_bytes(b"nan")
_LAST_THREE_BYTES = 0xFFFFFF

# A call such as "0|1<tab>", read as one little-endian word.
_CALL_BYTES = 4
_SEPARATOR_BYTES = 0xFF00FF00
_PHASED = (TAB << 24) | (BAR << 8)
_UNPHASED = (TAB << 24) | (SLASH << 8)
_LAST_ONE_DIGIT_ALLELE = 9

# Limits that keep absurd numbers from overflowing.
_LARGEST_ALLELE = 1 << 40
_LARGEST_EXPONENT = 300
_MOST_DIGITS = 18
_TENTHS = 10.0 ** -np.arange(_MOST_DIGITS + 1)
_ALL_FIELDS = -1  # a count for `_skip_fields` that never runs out


@inlined
def _key_place(text: np.ndarray, start: int, stop: int, key: int) -> int:
    """Which of the colon-separated FORMAT keys is this two-letter one, or −1."""
    index = 0
    word = 0
    for place in range(start, stop + 1):
        if place == stop or text[place] == COLON:
            if word == key:
                return index
            index += 1
            word = 0
        else:
            word = ((word << 8) | text[place]) & _LAST_THREE_BYTES
    return -1


@bare_kernel
def _regular_calls(words: np.ndarray, alleles: int, allele: int, out: np.ndarray) -> bool:
    """The usual record, four bytes a sample as in "0|1<tab>", without a branch. False if not."""
    irregular = np.uint32(0)
    wanted = np.uint32(ZERO + allele)
    highest = np.uint32(min(alleles, _LAST_ONE_DIGIT_ALLELE))
    for i in range(len(words)):
        word = words[i]
        first = np.uint32(word & 0xFF)
        second = np.uint32((word >> 16) & 0xFF)
        separators = np.uint32(word & _SEPARATOR_BYTES)
        fine = (separators == _PHASED) | (separators == _UNPHASED)
        fine &= (np.uint32(first - ZERO) <= highest) | (first == DOT)
        fine &= (np.uint32(second - ZERO) <= highest) | (second == DOT)
        irregular |= np.uint32(not fine)
        count = np.float32(first == wanted) + np.float32(second == wanted)
        out[i] = np.float32(np.nan) if (first == DOT) | (second == DOT) else count
    return not irregular


@inlined
def _skip_fields(line: np.ndarray, place: int, count: int) -> int:
    """The start of a sample's field number `count`, or its tab if the sample stops short."""
    while count and place < len(line) and line[np.uint64(place)] != TAB:
        count -= line[np.uint64(place)] == COLON
        place += 1
    return place


@inlined
def _ends_field(line: np.ndarray, place: int) -> bool:
    return place >= len(line) or line[np.uint64(place)] == TAB or line[np.uint64(place)] == COLON


@inlined
def _call(line: np.ndarray, place: int) -> tuple[int, int, int, int]:
    """The ploidy, the first and last alleles (−1 if missing), and where the call ends."""
    ploidy = 0
    first = last = -1
    if place < len(line) and (line[place] == BAR or line[place] == SLASH):  # VCF 4.4
        place += 1
    while place < len(line):
        byte = line[np.uint64(place)]
        if byte == DOT:
            last = -1
            place += 1
        elif ZERO <= byte <= NINE:
            last = 0
            while place < len(line) and ZERO <= line[np.uint64(place)] <= NINE:
                last = min(10 * last + line[np.uint64(place)] - ZERO, _LARGEST_ALLELE)
                place += 1
        else:
            return ploidy, first, last, place - (ploidy > 0)  # back onto a dangling separator
        first = first if ploidy else last
        ploidy += 1
        if place + 1 >= len(line):
            break
        if line[np.uint64(place)] != BAR and line[np.uint64(place)] != SLASH:
            break
        place += 1
    return ploidy, first, last, place


@bare_kernel
def _calls(line: np.ndarray, key: int, slots: np.ndarray, out: np.ndarray) -> int:
    """Any record's calls, which are each sample's field number `key`."""
    place = 0
    polyploid = 0
    for slot in slots:
        if place > len(line):
            return WRONG_COLUMNS
        if slot >= 0:
            ploidy, first, last, place = _call(line, _skip_fields(line, place, key))
            if not _ends_field(line, place):
                return BAD_CALL
            if max(first, last) > len(out):
                return BAD_ALLELE
            polyploid += ploidy > 2
            missing = ploidy > 2 or min(first, last) < 0
            for row in range(len(out)):
                out[row, slot] = np.nan if missing else (first == row + 1) + (last == row + 1)
        place = _skip_fields(line, place, _ALL_FIELDS) + 1
    return polyploid if place > len(line) else WRONG_COLUMNS


@inlined
def _number(line: np.ndarray, place: int) -> tuple[float, int]:
    """A decimal number and where it ends; NaN if there are no digits, as in "." and "nan"."""
    sign = 1.0
    whole = 0  # the digits, as if there were no dot
    digits = 0
    decimals = 0
    dotted = False
    if place < len(line) and (line[np.uint64(place)] == MINUS or line[np.uint64(place)] == PLUS):
        sign = -1.0 if line[place] == MINUS else 1.0
        place += 1
    while place < len(line):
        digit = int(np.int64(line[np.uint64(place)])) - ZERO
        if 0 <= digit <= 9:
            if digits < _MOST_DIGITS:
                whole = 10 * whole + digit
                digits += 1
                decimals += dotted
        elif digit == DOT - ZERO and not dotted:
            dotted = True
        else:
            break
        place += 1
    if not digits:
        word = 0
        after_nan = place + 3
        for letter in range(place, min(after_nan, len(line))):
            word = (word << 8) | line[letter] | _LOWER_CASE
        return np.nan, (after_nan if word == _NAN else place)
    value = sign * whole * _TENTHS[np.uint64(decimals)]
    if place + 1 < len(line) and (line[np.uint64(place)] | _LOWER_CASE) == ord("e"):
        negative = line[place + 1] == MINUS
        signed = negative or line[place + 1] == PLUS
        place += 2 if signed else 1
        exponent = 0
        while place < len(line) and ZERO <= line[place] <= NINE:
            exponent = min(10 * exponent + line[place] - ZERO, _LARGEST_EXPONENT)
            place += 1
        value *= 10.0 ** (-exponent if negative else exponent)
    return value, place


@bare_kernel
def _dosages(
    line: np.ndarray,
    key: int,
    call_key: int,
    slots: np.ndarray,
    out: np.ndarray,
    ploidies: np.ndarray,
) -> int:
    """A record's dosages, in field number `key`. Field `call_key`, unless −1, gives the ploidy."""
    place = 0
    for slot in slots:
        if place > len(line):
            return WRONG_COLUMNS
        if slot >= 0:
            ploidies[slot] = 2
            if call_key >= 0:
                ploidy, first, _, _ = _call(line, _skip_fields(line, place, call_key))
                ploidies[slot] = ploidy if ploidy > 2 or first >= 0 else 2
            place = _skip_fields(line, place, key)
            values = 0
            while True:
                value, place = _number(line, place)
                if ploidies[slot] <= 2 and (value < -DOSAGE_SLACK or value > 2 + DOSAGE_SLACK):
                    return BAD_DOSAGE
                if values < len(out):
                    out[values, slot] = value
                values += 1
                if place >= len(line) or line[np.uint64(place)] != COMMA:
                    break
                place += 1
            if not _ends_field(line, place):
                return BAD_DOSAGE
            if values != len(out):
                if values > 1 or not np.isnan(value):
                    return NO_FIELD  # not one dosage for each ALT
                for row in range(len(out)):
                    out[row, slot] = np.nan
        place = _skip_fields(line, place, _ALL_FIELDS) + 1
    return to_diploid_scale(out, ploidies) if place > len(line) else WRONG_COLUMNS


@bare_kernel
def to_diploid_scale(out: np.ndarray, ploidies: np.ndarray) -> int:
    """Put haploid dosages on the 0 to 2 scale unless they are on it, and blank polyploid ones."""
    polyploid = 0
    haploid_most = 0.0
    for slot in range(len(ploidies)):
        polyploid += ploidies[slot] > 2
        if ploidies[slot] == 1:
            for row in range(len(out)):
                if out[row, slot] > haploid_most:
                    haploid_most = out[row, slot]
    scale = 2 if haploid_most <= 1 + DOSAGE_SLACK else 1
    for row in range(len(out)):
        for slot in range(len(ploidies)):
            value = out[row, slot] * (scale if ploidies[slot] == 1 else 1)
            value = 0 if value < 0 else value
            value = 2 if value > 2 else value
            out[row, slot] = np.nan if ploidies[slot] > 2 else value
    return polyploid


@kernel
def read_records(
    text: np.ndarray,
    fields: np.ndarray,
    first_rows: np.ndarray,
    use_dosages: bool,
    slots: np.ndarray,
    columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Dosages [alleles, samples] and each record's code.

    `fields` is [records, 10, 2]; record i fills the rows from first_rows[i] to first_rows[i + 1].
    The samples wanted are the file's `columns`; `slots` is the inverse, with −1 for the others.
    """
    out = np.empty((first_rows[-1], len(columns)), np.float32)
    codes = np.zeros(len(fields), np.int64)
    everyone = np.empty(len(slots), np.float32)
    ploidies = np.empty(len(columns), np.int64)
    padded = np.full(_CALL_BYTES * len(slots), TAB, np.uint8)  # a line, with a last tab added
    words = padded.view(np.uint32)
    for record in range(len(fields)):
        keys_start = fields[record, FORMAT, START]
        keys_stop = fields[record, FORMAT, STOP]
        line = text[fields[record, SAMPLES, START] : fields[record, SAMPLES, STOP]]
        rows = out[first_rows[record] : first_rows[record + 1]]
        call_key = _key_place(text, keys_start, keys_stop, _GT)
        key = _key_place(text, keys_start, keys_stop, _DS) if use_dosages else call_key
        if not len(line):
            codes[record] = WRONG_COLUMNS
        elif key < 0:
            codes[record] = NO_FIELD
        elif use_dosages:
            codes[record] = _dosages(line, key, call_key, slots, rows, ploidies)
        else:
            regular = key == 0 and len(line) == len(padded) - 1
            if regular:
                for i in range(len(line)):
                    padded[i] = line[i]
            for row in range(len(rows)):
                allele = row + 1
                regular = regular and allele <= _LAST_ONE_DIGIT_ALLELE
                regular = regular and _regular_calls(words, len(rows), allele, everyone)
                if regular:
                    for i in range(len(columns)):
                        rows[row, i] = everyone[columns[i]]
            if not regular:
                codes[record] = _calls(line, key, slots, rows)
        if codes[record] < 0:
            rows[:] = np.nan
    return out, codes
