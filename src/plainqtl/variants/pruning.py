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
        self._pos = np.zeros(_COMPARED, np.int64)
        self._kept = 0

    def keep(self, variants: Variants) -> np.ndarray:
        kept = _prune(variants.dosages, variants.pos, self._units, self._pos, self._kept)
        self._kept += int(kept.sum())
        return variants.dosages[kept]


@summing_kernel
def _prune(
    dosages: np.ndarray, pos: np.ndarray, units: np.ndarray, unit_pos: np.ndarray, count: int
) -> np.ndarray:
    """Which variants to keep. Those join `units`, a ring of the last of the `count` kept so far.

    A unit is a variant's centred dosages, scaled to length 1.
    """
    kept = np.ones(len(pos), np.bool_)
    centred = np.empty(dosages.shape[1], np.float32)
    for variant in range(len(pos)):
        x = dosages[variant]
        total = np.float32(0)
        for i in range(len(x)):
            total += x[i]
        squares = np.float32(0)
        for i in range(len(x)):
            centred[i] = x[i] - total / np.float32(len(x))
            squares += centred[i] * centred[i]
        oldest = max(0, count - _COMPARED)
        for earlier in range(count - 1, oldest - 1, -1):
            slot = earlier % _COMPARED
            if unit_pos[slot] < pos[variant] - REACH:
                break
            other = units[slot]
            product = np.float32(0)
            for i in range(len(x)):
                product += centred[i] * other[i]
            if product * product > MOST_R2 * squares:
                kept[variant] = False
                break
        if kept[variant]:
            slot = count % _COMPARED
            unit = units[slot]
            scale = 1 / np.sqrt(squares)
            for i in range(len(x)):
                unit[i] = centred[i] * scale
            unit_pos[slot] = pos[variant]
            count += 1
    return kept
