"""Kernels that turn the sample columns of VCF lines into dosages.

Each fills `out[allele, sample]` for one record and returns a code: a count of polyploid calls if
all is well, or one of the faults of `dosage_kernels`.
"""

import numpy as np

from plainqtl.genotypes.dosage_kernels import (
    ABSENT,
    BAD_CALL,
    DIPLOID,
    DOSAGE_KEYS,
    DS,
    EXTRA_FIELDS,
    NO_FIELD,
    POLYPLOID,
    SHIFTED_COLUMNS,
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
from plainqtl.genotypes.text_kernels import COMMA, START, STOP, TAB, ZERO
from plainqtl.genotypes.words import four_bytes
from plainqtl.runtime.jit import bare_kernel, inlined

CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO, FORMAT, SAMPLES = range(10)  # a line's columns

COLON = ord(":")
DOT = ord(".")
SLASH = ord("/")
BAR = ord("|")
PLUS = ord("+")
MINUS = ord("-")
NINE = ord("9")
EQUALS = ord("=")
_LOWER_CASE = 0x20  # the bit that makes a letter lower case

# Short words, as the number that their bytes spell.
_GT = int.from_bytes(b"GT")
_DOSAGE_WORDS = tuple(int.from_bytes(key.encode()) for key in DOSAGE_KEYS)
_KEY_WORDS = (_GT, *_DOSAGE_WORDS)
_NAN = int.from_bytes(b"nan")
_LAST_FOUR_BYTES = 0xFFFFFFFF

# A call such as "0|1<tab>", read as one little-endian word.
_CALL_BYTES = 4
_SEPARATOR_BYTES = 0xFF00FF00
_PHASED = (TAB << 24) | (BAR << 8)
_UNPHASED = (TAB << 24) | (SLASH << 8)
_TWO_ZEROS = (ZERO << 16) | ZERO
_ONES_AS_ZEROS = 0xFFFEFFFE
_LAST_ONE_DIGIT_ALLELE = 9

# Limits that keep absurd numbers from overflowing.
_LARGEST_ALLELE = 1 << 40
_LARGEST_EXPONENT = 300
_MOST_DIGITS = 18
_TENTHS = 10.0 ** -np.arange(_MOST_DIGITS + 1)
_ALL_FIELDS = -1  # a count for `_skip_fields` that never runs out


@inlined
def _key_place(text: np.ndarray, start: int, stop: int, key: int) -> int:
    """Which of the colon-separated FORMAT keys is this one, of up to three letters, or −1."""
    index = 0
    word = 0
    for place in range(start, stop + 1):
        if place == stop or text[place] == COLON:
            if word == key:
                return index
            index += 1
            word = 0
        else:
            word = ((word << 8) | text[place]) & _LAST_FOUR_BYTES
    return -1


@inlined
def _last_word(line: np.ndarray) -> np.uint32:
    """The last call, with the tab that it lacks. The line is a slice, so a byte precedes it."""
    return np.uint32((four_bytes(line, len(line) - _CALL_BYTES) >> 8) | (TAB << 24))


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
        out[i], flaw = _plain_call(four_bytes(line, _CALL_BYTES * i))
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
def _regular_calls(line: np.ndarray, alleles: int, allele: int, out: np.ndarray) -> bool:
    """A record of four bytes a sample, as in "0|1<tab>", without a branch. False if not."""
    highest = np.uint32(alleles)
    out[-1], flaws = _regular_call(_last_word(line), highest, allele)
    for i in range(len(out) - 1):
        out[i], flaw = _regular_call(four_bytes(line, _CALL_BYTES * i), highest, allele)
        flaws = np.uint32(flaws | flaw)
    return not flaws


@bare_kernel
def _all_regular(
    line: np.ndarray, everyone: np.ndarray, columns: np.ndarray, out: np.ndarray
) -> bool:
    """Store a record of regular calls, or return False.

    `everyone` is room for all samples. `columns` is empty if all are wanted, in their order.
    """
    if len(line) != _CALL_BYTES * len(everyone) - 1 or len(out) > _LAST_ONE_DIGIT_ALLELE:
        return False
    for row in range(len(out)):
        chosen = out[row]
        target = everyone if len(columns) else chosen
        is_plain = len(out) == 1 and _plain_calls(line, target)
        if not is_plain and not _regular_calls(line, len(out), row + 1, target):
            return False
        for i in range(len(columns)):
            chosen[i] = everyone[columns[i]]
    return True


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
    """How many alleles a call has, its first and last (−1 if missing), and where the call ends."""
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
            origin = store_call(ploidy, first, last, out, slot)
            if origin < 0:
                return origin
            polyploid += origin == POLYPLOID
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
        first_digit = place + (2 if signed else 1)
        if first_digit >= len(line) or not ZERO <= line[first_digit] <= NINE:
            return value, place  # and the "e" is left for the caller to refuse
        place = first_digit
        exponent = 0
        while place < len(line) and ZERO <= line[place] <= NINE:
            exponent = min(10 * exponent + line[place] - ZERO, _LARGEST_EXPONENT)
            place += 1
        value *= 10.0 ** (-exponent if negative else exponent)
    return value, place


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
        alleles, first, last, call_end = _call(line, _skip_fields(line, cell, call_key))
    if alleles and not _ends_field(line, call_end):
        return BAD_CALL
    ploidy = call_ploidy(alleles, first, last)
    if ploidy > 2:
        store_missing(out, slot)
        return POLYPLOID
    for choice in range(len(keys)):
        kind, key = keys[choice, 0], keys[choice, 1]
        place = _skip_fields(line, cell, key)
        count = 0
        while count < len(values):
            values[count], place = _number(line, place)
            count += 1
            if place >= len(line) or line[np.uint64(place)] != COMMA:
                break
            place += 1
        if not _ends_field(line, place):
            return bad_values(kind)
        origin = store_values(kind, values, count, ploidy, out, slot)
        if origin != ABSENT:
            return origin
    return store_call(ploidy, first, last, out, slot) if _ends_field(line, call_end) else BAD_CALL


@inlined
def _short_call(line: np.ndarray, place: int) -> int:
    """The ploidy, if a call such as "0|1:" or "1:" starts here; else 0."""
    if place + _CALL_BYTES > len(line) or not ZERO <= line[np.uint64(place)] <= NINE:
        return 0
    second = line[np.uint64(place + 1)]
    third = line[np.uint64(place + 2)]
    has_two = ((second == BAR) | (second == SLASH)) & (third >= ZERO) & (third <= NINE)
    has_two &= line[np.uint64(place + 3)] == COLON
    return 2 if has_two else 1 if second == COLON else 0


@bare_kernel
def _dosages(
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
        if first_end and _skip_fields(line, 0, key_count) == first_end:
            origins[:] = ploidy
            return 0
    place = 0
    polyploid = 0
    for slot in slots:
        if place > len(line):
            return WRONG_COLUMNS
        if slot < 0:
            place = _skip_fields(line, place, _ALL_FIELDS) + 1
            continue
        cell = place
        origin = ABSENT
        fields_left = key_count - ds_key
        ploidy = _short_call(line, cell) if call_key == 0 else 0
        if has_one_ds and (ploidy or call_key < 0):  # the usual sample takes this short way
            after_call = cell + 2 * ploidy
            value, place = _number(line, _skip_fields(line, after_call, ds_key - (ploidy > 0)))
            if not np.isnan(value) and is_dosage(value) and _ends_field(line, place):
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
        place = _skip_fields(line, place, fields_left)
        if place < len(line) and line[np.uint64(place)] != TAB:
            return EXTRA_FIELDS
        place += 1
    return polyploid if place > len(line) else WRONG_COLUMNS


@inlined
def _count(text: np.ndarray, byte: int) -> int:
    count = 0
    for place in range(len(text)):
        count += text[place] == byte
    return count


@inlined
def _is_letter(byte: int) -> bool:
    return ord("a") <= (byte | _LOWER_CASE) <= ord("z")


@inlined
def _is_quality(text: np.ndarray, start: int, stop: int) -> bool:
    """Not a word, other than one for a number such as NaN or Inf."""
    if start == stop or not _is_letter(text[start]):
        return True
    return (text[start] | _LOWER_CASE) in (ord("n"), ord("i"))


@bare_kernel
def _without_field(keys: np.ndarray, line: np.ndarray, samples: int) -> int:
    """The code of a record whose FORMAT, `keys`, lacks our field. So do lines that have shifted."""
    if 1 + _count(line, TAB) != samples:
        return WRONG_COLUMNS
    is_dot = len(keys) == 1 and keys[0] == DOT
    if len(keys) and not (is_dot or _is_letter(keys[0]) or keys[0] == ord("_")):
        return SHIFTED_COLUMNS  # a sample's cell
    if _count(keys, EQUALS):
        return SHIFTED_COLUMNS  # the INFO column
    first_cell_end = _skip_fields(line, 0, _ALL_FIELDS)
    for word in _KEY_WORDS:
        if _key_place(line, 0, first_cell_end, word) >= 0:
            return SHIFTED_COLUMNS  # FORMAT is in the first sample's place
    return NO_FIELD


def read_records(
    text: np.ndarray,
    fields: np.ndarray,
    first_rows: np.ndarray,
    kinds: np.ndarray,
    slots: np.ndarray,
    columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Dosages [alleles, samples], each record's code, and the origins [records, samples].

    `fields` is [records, 10, 2]; record i fills the rows from first_rows[i] to first_rows[i + 1].
    `kinds` are the kinds of dosage to try. Without any, calls are read and there are no origins.
    The samples wanted are the file's `columns`; `slots` is the inverse, with −1 for the others.
    """
    out = np.empty((first_rows[-1], len(columns)), np.float32)
    codes = np.zeros(len(fields), np.int64)
    origins = np.empty((len(fields), len(columns) if len(kinds) else 0), np.int8)
    line_lengths = fields[:, SAMPLES, STOP] - fields[:, SAMPLES, START]
    everyone = np.empty(len(slots), np.float32)
    words = np.empty(len(columns), np.uint64)
    keys = np.empty((len(kinds), 2), np.int64)
    values = np.empty(1 + line_lengths.max(initial=0))  # no sample has more numbers than that
    room = (everyone, words, keys, values)
    _read_into(text, fields, first_rows, kinds, slots, columns, room, out, codes, origins)
    return out, codes, origins


@bare_kernel
def _read_into(
    text: np.ndarray,
    fields: np.ndarray,
    first_rows: np.ndarray,
    kinds: np.ndarray,
    slots: np.ndarray,
    columns: np.ndarray,
    room: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
    codes: np.ndarray,
    origins: np.ndarray,
) -> None:
    everyone, words, keys, values = room
    is_in_order = True
    for sample in range(len(slots)):
        is_in_order &= slots[sample] == sample
    gathered = columns[:0] if is_in_order else columns
    for record in range(len(fields)):
        names = text[fields[record, FORMAT, START] : fields[record, FORMAT, STOP]]
        line = text[fields[record, SAMPLES, START] : fields[record, SAMPLES, STOP]]
        rows = out[first_rows[record] : first_rows[record + 1]]
        call_key = _key_place(names, 0, len(names), _GT)
        found = 0
        for kind in kinds:
            keys[found, 0] = kind
            keys[found, 1] = _key_place(names, 0, len(names), _DOSAGE_WORDS[kind])
            found += keys[found, 1] >= 0
        if not len(line):
            code = WRONG_COLUMNS
        elif not _is_quality(text, fields[record, QUAL, START], fields[record, QUAL, STOP]):
            code = SHIFTED_COLUMNS
        elif call_key < 0 and not found:
            code = NO_FIELD
        elif len(kinds):
            key_count = 1 + _count(names, COLON)
            own = origins[record]
            code = _dosages(
                line, keys[:found], call_key, key_count, slots, columns, words, values, rows, own
            )
        elif call_key == 0 and _all_regular(line, everyone, gathered, rows):
            code = 0
        else:
            code = _calls(line, call_key, slots, rows)
        if code == NO_FIELD:
            code = _without_field(names, line, len(slots))
        if code < 0:
            rows[:] = np.nan
            origins[record] = DIPLOID
        codes[record] = code
