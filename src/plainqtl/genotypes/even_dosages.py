"""The quick way through a VCF record whose samples all look alike, as in "0|1:0.982"."""

import numpy as np

from plainqtl.genotypes.dosage_kernels import clipped, is_dosage
from plainqtl.genotypes.text_kernels import TAB, ZERO
from plainqtl.runtime.jit import bare_kernel, inlined

_DOT, _COLON, _SLASH, _BAR = map(ord, ".:/|")
_MOST_DECIMALS = 6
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


@bare_kernel
def even_dosages(line: np.ndarray, key: int, slots: np.ndarray, out: np.ndarray) -> int:
    """Store field number `key` of each sample, if every sample has the shape of the first.

    Returns the length of the first, which the caller must check as usual; or else 0.
    """
    width, rest = divmod(len(line) + 1, len(slots))
    if rest or len(slots) < 2 or line[width - 1] != TAB:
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
    tenths = _TENTHS[decimals]
    are_dosages = True
    for sample in range(len(slots)):
        place = start + sample * width
        whole = np.int64(line[np.uint64(place)]) - ZERO
        for digit in range(place + 2, place + 2 + decimals):
            whole = 10 * whole + np.int64(line[np.uint64(digit)]) - ZERO
        if slots[sample] >= 0:
            are_dosages &= is_dosage(whole * tenths)
            out[np.uint64(slots[sample])] = clipped(whole * tenths)
    return width - 1 if are_dosages else 0
