"""The quick way through lines of tab-separated numbers that are all as plain as -12.345."""

import numpy as np

from plainqtl.runtime.jit import bare_kernel

_TAB, _NEWLINE, _MINUS, _DOT, _ZERO = map(ord, "\t\n-.0")
_MOST_EXACT = 2**53  # up to here, one division gives the nearest float, as any parser does
_MOST_DIGITS = 18
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_MOST_DIGITS + 1)])


def plain_numbers(lines: list[str], width: int, columns: np.ndarray) -> np.ndarray | None:
    """[lines, columns], from lines of `width` cells; None if one of those cells is not plain."""
    slots = np.full(width, -1)
    slots[columns] = np.arange(len(columns))
    if np.count_nonzero(slots >= 0) < len(columns):
        return None
    text = np.frombuffer("\n".join([*lines, ""]).encode(), np.uint8)
    out = np.empty((len(lines), len(columns)))
    return out if _parse(text, slots, out) else None


@bare_kernel
def _parse(text: np.ndarray, slots: np.ndarray, out: np.ndarray) -> bool:
    place = 0
    for row in range(len(out)):
        for slot in slots:
            if slot < 0:
                while text[place] != _TAB and text[place] != _NEWLINE:
                    place += 1
                place += 1
                continue
            is_negative = int(text[place] == _MINUS)
            place += is_negative
            whole = digits = decimals = dots = 0
            while True:
                byte = int(np.int64(text[np.uint64(place)]))
                place += 1
                if _ZERO <= byte <= _ZERO + 9 and digits < _MOST_DIGITS:
                    whole = 10 * whole + byte - _ZERO
                    digits += 1
                    decimals += dots
                elif byte == _DOT and not dots:
                    dots = 1
                else:
                    break
            if (byte != _TAB and byte != _NEWLINE) or not digits or whole > _MOST_EXACT:
                return False
            out[row, slot] = whole / _POWERS_OF_TEN[decimals] * (1 - 2 * is_negative)
    return True
