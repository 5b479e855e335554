"""Numbers from 0 to 2, such as dosages, as one byte each."""

from collections.abc import Sequence

import numpy as np

MISSING = 255
STEPS = 100  # in one copy of an allele


def encode(values: np.ndarray) -> np.ndarray:
    steps = np.rint(np.clip(values, 0, 2) * STEPS)
    return np.where(np.isnan(values), MISSING, steps).astype(np.uint8)


def decode(codes: np.ndarray) -> np.ndarray:
    return np.where(codes == MISSING, np.nan, codes / STEPS)


def centred(codes: np.ndarray) -> np.ndarray:
    """Each row less its mean, and 0 where a value is missing."""
    values = decode(codes)
    return np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))


def stacked(rows: Sequence[bytes], samples: int) -> np.ndarray:
    """[rows, samples] codes."""
    return np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), samples)
