"""For kernels: the fields of one sample in a VCF line, as in "0|1:0.982"."""

import numpy as np

from plainqtl.genotypes.text_kernels import TAB, ZERO
from plainqtl.runtime.jit import inlined

COLON, DOT, SLASH, BAR, PLUS, MINUS, NINE = map(ord, ":./|+-9")
LOWER_CASE = 0x20  # the bit that makes a letter lower case
CALL_BYTES = 4  # of a call such as "0|1", with the byte that ends it
ALL_FIELDS = -1  # a count for `skip_fields` that never runs out
_NAN = int.from_bytes(b"nan")
_LAST_FOUR_BYTES = 0xFFFFFFFF

# Limits that keep absurd numbers from overflowing.
_LARGEST_ALLELE = 1 << 40
_LARGEST_EXPONENT = 300
_MOST_DIGITS = 18
_TENTHS = 10.0 ** -np.arange(_MOST_DIGITS + 1)


@inlined
def key_place(text: np.ndarray, start: int, stop: int, key: int) -> int:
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
def skip_fields(line: np.ndarray, place: int, count: int) -> int:
    """The start of a sample's field number `count`, or its tab if the sample stops short."""
    while count and place < len(line) and line[np.uint64(place)] != TAB:
        count -= line[np.uint64(place)] == COLON
        place += 1
    return place


@inlined
def ends_field(line: np.ndarray, place: int) -> bool:
    return place >= len(line) or line[np.uint64(place)] == TAB or line[np.uint64(place)] == COLON


@inlined
def read_call(line: np.ndarray, place: int) -> tuple[int, int, int, int]:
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


@inlined
def read_number(line: np.ndarray, place: int) -> tuple[float, int]:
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
            word = (word << 8) | line[letter] | LOWER_CASE
        return np.nan, (after_nan if word == _NAN else place)
    value = sign * whole * _TENTHS[np.uint64(decimals)]
    if place + 1 < len(line) and (line[np.uint64(place)] | LOWER_CASE) == ord("e"):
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
