"""Transform a window's dosages a few variants at a time, so that the copies stay small."""

from collections.abc import Callable

import numpy as np

from plainqtl.runtime.pool import spans

_VARIANTS_AT_ONCE = 512


def in_parts(transform: Callable[[np.ndarray], np.ndarray], dosages: np.ndarray) -> np.ndarray:
    """`transform(dosages)`, if it treats each row by itself. There must be at least one."""
    first, *others = spans(len(dosages), _VARIANTS_AT_ONCE)
    start = transform(dosages[first])
    out = np.empty((len(dosages), start.shape[1]))
    out[first] = start
    for part in others:
        out[part] = transform(dosages[part])
    return out
