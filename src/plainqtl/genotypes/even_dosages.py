"""The quick way through a VCF record whose samples all look alike, as in "0|1:0.982"."""

import numpy as np

from plainqtl.genotypes.dosage_kernels import is_dosage
from plainqtl.genotypes.text_kernels import TAB, ZERO
from plainqtl.genotypes.words import eight_bytes
from plainqtl.runtime.jit import bare_kernel, inlined

_DOT, _COLON, _SLASH, _BAR = map(ord, ".:/|")
_WORD_BYTES = 8
_MOST_DECIMALS = _WORD_BYTES - len("0.")
_DIGIT_BITS = 0x0F0F0F0F0F0F0F0F
_TENTHS = 10.0 ** -np.arange(_MOST_DECIMALS + 1)


@inlined
def _shape(byte: np.uint8) -> np.uint8:
    """All digits are alike, and so are the two marks of phase."""
    is_digit = np.uint8(byte - ZERO) <= np.uint8(9)
    return np.uint8(ZERO) if is_digit else np.uint8(_BAR) if byte == _SLASH else byte


@bare_kernel
def _repeats(later: np.ndarray, earlier: np.ndarray) -> bool:
    differences = np.uint8(0)
    for i in range(len(later)):
        differences = np.uint8(differences | (_shape(later[i]) ^ _shape(earlier[i])))
    return not differences


@inlined
def _four_digits(digits: np.uint32) -> np.uint32:
    """The number that they spell: one in each byte, the first in the lowest."""
    pairs = np.uint32(np.uint32(10 * digits + (digits >> 8)) & 0x00FF00FF)
    return np.uint32(np.uint32(100 * pairs + (pairs >> 16)) & 0xFFFF)


@bare_kernel
def _store_numbers(words: np.ndarray, decimals: int, out: np.ndarray) -> bool:
    """Each word ends in a number such as "0.982". False if one is no dosage."""
    dot = 8 * (_WORD_BYTES - 1 - decimals)  # its lowest bit
    fraction_bits = np.uint64(_DIGIT_BITS << (dot + 8))
    unit_bits = np.uint64(0x0F << dot)
    tenths = _TENTHS[decimals]
    largest = np.int32(0)
    for i in range(len(words)):
        digits = (words[i] & fraction_bits) | ((words[i] << np.uint64(8)) & unit_bits)
        leading = _four_digits(np.uint32(digits))
        whole = np.int32(10_000 * leading + _four_digits(np.uint32(digits >> np.uint64(32))))
        largest = max(largest, whole)
        value = np.float32(whole * tenths)
        out[i] = value if value < np.float32(2) else np.float32(2)
    return bool(is_dosage(largest * tenths))


@bare_kernel
def even_dosages(
    line: np.ndarray,
    key: int,
    samples: int,
    columns: np.ndarray,
    words: np.ndarray,
    out: np.ndarray,
) -> int:
    """Store field number `key` of the samples at `columns`, if all have the shape of the first.

    Returns the length of the first, which the caller must check as usual; or else 0. The line is a
    slice that a record's other columns precede. `words` is room for a uint64 for each column.
    """
    width, rest = divmod(len(line) + 1, samples)
    if rest or samples < 2 or line[width - 1] != TAB:
        return 0
    if not _repeats(line[width:], line[: len(line) - width]):
        return 0
    start = 0
    while key and start < width - 1:
        key -= line[start] == _COLON
        start += 1
    decimals = 0
    while start + 2 + decimals < width - 1 and _shape(line[start + 2 + decimals]) == ZERO:
        decimals += 1
    if not 0 < decimals <= _MOST_DECIMALS or line[start + 2 + decimals] not in (TAB, _COLON):
        return 0
    if _shape(line[start]) != ZERO or line[start + 1] != _DOT:
        return 0
    first_word = start + 2 + decimals - _WORD_BYTES
    for i in range(len(columns)):
        words[i] = eight_bytes(line, first_word + np.int64(columns[i]) * width)
    return width - 1 if _store_numbers(words, decimals, out) else 0
