"""Thin variants until neighbours are nearly unlinked."""

import numpy as np

from plainqtl.runtime.jit import summing_kernel
from plainqtl.variants.batch import Variants

MOST_R2 = 0.2
REACH = 1_000_000
_COMPARED = 500  # kept variants, at most, that a new one is compared with


class Pruner:
    """Along one contig, keeps a variant unless it is linked to one kept shortly before it."""

    def __init__(self, samples: int) -> None:
        self._units = np.zeros((_COMPARED, samples), np.float32)
        self._pos, self._kept = np.zeros(_COMPARED, np.int64), 0

    def keep(self, variants: Variants) -> np.ndarray:
        kept = _prune(variants.dosages, variants.pos, self._units, self._pos, self._kept)
        self._kept += int(kept.sum())
        return variants.dosages[kept]


@summing_kernel
def _prune(
    dosages: np.ndarray, pos: np.ndarray, units: np.ndarray, unit_pos: np.ndarray, count: int
) -> np.ndarray:
    kept, unit = np.ones(len(pos), np.bool_), np.empty(dosages.shape[1], np.float32)
    for variant in range(len(pos)):
        x, mean, squares = dosages[variant], np.float32(0), np.float32(0)
        for i in range(len(x)):
            mean += x[i]
        for i in range(len(x)):
            unit[i] = x[i] - mean / np.float32(len(x))
            squares += unit[i] * unit[i]
        for earlier in range(count - 1, max(-1, count - 1 - _COMPARED), -1):
            if unit_pos[earlier % _COMPARED] < pos[variant] - REACH:
                break
            other, product = units[earlier % _COMPARED], np.float32(0)
            for i in range(len(x)):
                product += unit[i] * other[i]
            if product * product > MOST_R2 * squares:
                kept[variant] = False
                break
        if kept[variant]:
            other, scale = units[count % _COMPARED], 1 / np.sqrt(squares)
            for i in range(len(x)):
                other[i] = unit[i] * scale
            unit_pos[count % _COMPARED] = pos[variant]
            count += 1
    return kept
