"""Kernels that turn the sample columns of VCF lines into dosages.

Each fills `out[allele, sample]` for one record and returns a code: a count of polyploid calls if
all is well, or one of the negative codes below.
"""

import numpy as np

from plainqtl.runtime.jit import bare_kernel, inlined, kernel

WRONG_COLUMNS, BAD_CALL, BAD_ALLELE, BAD_DOSAGE, NO_FIELD = -1, -2, -3, -4, -5
TAB, COLON, COMMA, DOT, SLASH, BAR, ZERO, PLUS, MINUS = b"\t:,./|0+-"
DOSAGE_SLACK = 0.01  # rounding by imputation software
_GT, _DS = int.from_bytes(b"GT"), int.from_bytes(b"DS")
_NAN = int.from_bytes(b"nan")
_TENTHS = 10.0 ** -np.arange(19)


@inlined
def _key_place(text: np.ndarray, start: int, stop: int, key: int) -> int:
    """Which of the colon-separated FORMAT keys is this two-letter one, or −1."""
    index, word = 0, 0
    for place in range(start, stop + 1):
        if place == stop or text[place] == COLON:
            if word == key:
                return index
            index, word = index + 1, 0
        else:
            word = (word << 8 | text[place]) & 0xFFFFFF
    return -1


@bare_kernel
def _even_calls(words: np.ndarray, alleles: int, allele: int, out: np.ndarray) -> bool:
    """The usual record, four bytes a sample as in "0|1<tab>", without a branch. False if not."""
    odd = np.uint32(0)
    wanted, most = np.uint32(ZERO + allele), np.uint32(min(alleles, 9))
    for i in range(len(words)):
        word = words[i]
        first, second = np.uint32(word & 255), np.uint32(word >> 16 & 255)
        marks = np.uint32(word & 0xFF00FF00)
        fine = (marks == (TAB << 24 | BAR << 8)) | (marks == (TAB << 24 | SLASH << 8))
        fine &= (np.uint32(first - ZERO) <= most) | (first == DOT)
        fine &= (np.uint32(second - ZERO) <= most) | (second == DOT)
        odd |= np.uint32(not fine)
        count = np.float32(first == wanted) + np.float32(second == wanted)
        out[i] = np.float32(np.nan) if (first == DOT) | (second == DOT) else count
    return not odd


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
    ploidy, first, last = 0, -1, -1
    if place < len(line) and (line[place] == BAR or line[place] == SLASH):  # VCF 4.4
        place += 1
    while place < len(line):
        byte = line[np.uint64(place)]
        if byte == DOT:
            last, place = -1, place + 1
        elif ZERO <= byte <= ZERO + 9:
            last = 0
            while place < len(line) and ZERO <= line[np.uint64(place)] <= ZERO + 9:
                last, place = min(10 * last + line[np.uint64(place)] - ZERO, 1 << 40), place + 1
        else:
            return ploidy, first, last, place - (ploidy > 0)  # back onto a dangling separator
        first, ploidy = first if ploidy else last, ploidy + 1
        if place + 1 >= len(line) or (
            line[np.uint64(place)] != BAR and line[np.uint64(place)] != SLASH
        ):
            break
        place += 1
    return ploidy, first, last, place


@bare_kernel
def _calls(line: np.ndarray, key: int, slots: np.ndarray, out: np.ndarray) -> int:
    place = polyploid = 0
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
        place = _skip_fields(line, place, -1) + 1
    return polyploid if place > len(line) else WRONG_COLUMNS


@inlined
def _number(line: np.ndarray, place: int) -> tuple[float, int]:
    """A decimal number and where it ends; NaN if there are no digits, as in "." and "nan"."""
    sign, whole, digits, decimals, dotted = 1.0, 0, 0, 0, False
    if place < len(line) and (line[np.uint64(place)] == MINUS or line[np.uint64(place)] == PLUS):
        sign, place = -1.0 if line[place] == MINUS else 1.0, place + 1
    while place < len(line):
        digit = int(np.int64(line[np.uint64(place)])) - ZERO
        if 0 <= digit <= 9:
            if digits < 18:
                whole, digits, decimals = 10 * whole + digit, digits + 1, decimals + dotted
        elif digit == DOT - ZERO and not dotted:
            dotted = True
        else:
            break
        place += 1
    if not digits:
        word = 0
        for letter in range(place, min(place + 3, len(line))):
            word = word << 8 | line[letter] | 32
        return np.nan, place + 3 * (word == _NAN)
    value = sign * whole * _TENTHS[np.uint64(decimals)]
    if place + 1 < len(line) and line[np.uint64(place)] | 32 == ord("e"):
        negative, exponent = line[place + 1] == MINUS, 0
        place += 1 + (negative or line[place + 1] == PLUS)
        while place < len(line) and ZERO <= line[place] <= ZERO + 9:
            exponent, place = min(10 * exponent + line[place] - ZERO, 300), place + 1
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
    place = 0
    for slot in slots:
        if place > len(line):
            return WRONG_COLUMNS
        if slot >= 0:
            ploidies[slot] = 2
            if call_key >= 0:
                ploidy, first, _, _ = _call(line, _skip_fields(line, place, call_key))
                ploidies[slot] = ploidy if ploidy > 2 or first >= 0 else 2
            place, values = _skip_fields(line, place, key), 0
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
        place = _skip_fields(line, place, -1) + 1
    return to_diploid_scale(out, ploidies) if place > len(line) else WRONG_COLUMNS


@bare_kernel
def to_diploid_scale(out: np.ndarray, ploidies: np.ndarray) -> int:
    """Put haploid dosages on the 0 to 2 scale unless they are on it, and blank polyploid ones."""
    polyploid, haploid_most = 0, 0.0
    for slot in range(len(ploidies)):
        polyploid += ploidies[slot] > 2
        if ploidies[slot] == 1:
            for row in range(len(out)):
                haploid_most = out[row, slot] if out[row, slot] > haploid_most else haploid_most
    scale = 2 if haploid_most <= 1 + DOSAGE_SLACK else 1
    for row in range(len(out)):
        for slot in range(len(ploidies)):
            value = out[row, slot] * (scale if ploidies[slot] == 1 else 1)
            value = 0 if value < 0 else 2 if value > 2 else value
            out[row, slot] = np.nan if ploidies[slot] > 2 else value
    return polyploid


@kernel
def read_records(
    text: np.ndarray,
    fields: np.ndarray,
    tops: np.ndarray,
    use_dosages: bool,
    slots: np.ndarray,
    columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Dosages [alleles, samples] and each record's code.

    `fields` is [records, 10, 2]; record i fills the rows from tops[i] to tops[i + 1]. The samples
    wanted are the file's `columns`; `slots` is the inverse, with −1 for the others.
    """
    out = np.empty((tops[-1], len(columns)), np.float32)
    codes = np.zeros(len(fields), np.int64)
    everyone, ploidies = np.empty(len(slots), np.float32), np.empty(len(columns), np.int64)
    padded = np.full(4 * len(slots), TAB, np.uint8)
    words = padded.view(np.uint32)
    for record in range(len(fields)):
        keys_start, keys_stop = fields[record, 8, 0], fields[record, 8, 1]
        line = text[fields[record, 9, 0] : fields[record, 9, 1]]
        rows = out[tops[record] : tops[record + 1]]
        call_key = _key_place(text, keys_start, keys_stop, _GT)
        key = _key_place(text, keys_start, keys_stop, _DS) if use_dosages else call_key
        if not len(line):
            codes[record] = WRONG_COLUMNS
        elif key < 0:
            codes[record] = NO_FIELD
        elif use_dosages:
            codes[record] = _dosages(line, key, call_key, slots, rows, ploidies)
        else:
            even = key == 0 and len(line) == len(padded) - 1
            if even:
                for i in range(len(line)):
                    padded[i] = line[i]
            for row in range(len(rows)):
                even = even and row < 9 and _even_calls(words, len(rows), row + 1, everyone)
                if even:
                    for i in range(len(columns)):
                        rows[row, i] = everyone[columns[i]]
            if not even:
                codes[record] = _calls(line, key, slots, rows)
        if codes[record] < 0:
            rows[:] = np.nan
    return out, codes
