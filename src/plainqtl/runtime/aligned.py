"""Arrays that start on a cache line, so that no SIMD load of a kernel straddles two."""

import math

import numpy as np

LINE_BYTES = 64


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype | type) -> np.ndarray:
    out = aligned_empty(shape, dtype)
    out.fill(0)
    return out


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype | type) -> np.ndarray:
    size = int(math.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.empty(size + LINE_BYTES, np.uint8)
    skip = -raw.ctypes.data % LINE_BYTES
    return raw[skip : skip + size].view(dtype).reshape(shape)
