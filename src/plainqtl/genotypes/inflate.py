"""Decompress many bgzip blocks in one call, with the libdeflate that the `deflate` package holds.

Block by block, each 64 kB would have to wait for Python's lock again.
"""

import ctypes
from functools import cache

import deflate
import llvmlite.binding
import numpy as np
from numba import types

from plainqtl.runtime.jit import inlined, kernel

LARGEST_BLOCK = 1 << 16
_SIZE_AT = 16  # in a block's header: its own size less 1
_SMALLEST_BLOCK = 28
_ADDRESS = types.uintp
_NAMES = ("alloc_decompressor", "gzip_decompress", "free_decompressor")
_allocate = types.ExternalFunction("plainqtl_alloc_decompressor", _ADDRESS())
_decompress = types.ExternalFunction("plainqtl_gzip_decompress", types.intc(*[_ADDRESS] * 6))
_free = types.ExternalFunction("plainqtl_free_decompressor", types.void(_ADDRESS))


@cache
def _is_linked() -> bool:
    """A build of the package need not let others call the library."""
    try:
        library = ctypes.CDLL(deflate._deflate.__file__)
        functions = {name: getattr(library, f"libdeflate_{name}") for name in _NAMES}
    except (AttributeError, OSError):
        return False
    for name, function in functions.items():
        address = ctypes.cast(function, ctypes.c_void_p).value
        llvmlite.binding.add_symbol(f"plainqtl_{name}", address)
    return True


def inflate_blocks(data: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The text of whole blocks, each one's place in `data`, and the length of each one's text.

    None if anything is amiss, for the slow way to describe.
    """
    if not _is_linked():
        return None
    text, places, lengths, is_sound = _inflate(np.frombuffer(data, np.uint8))
    return (text, places, lengths) if is_sound else None


@inlined
def _number(data: np.ndarray, start: int, size: int) -> int:
    """Little-endian."""
    value = 0
    for place in range(start + size - 1, start - 1, -1):
        value = 256 * value + int(np.int64(data[place]))
    return value


@kernel
def _inflate(data: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    places = np.zeros(len(data) // _SMALLEST_BLOCK + 1, np.int64)
    lengths = np.empty(len(places), np.int64)
    count = total = 0
    while places[count] + _SMALLEST_BLOCK <= len(data):
        end = places[count] + _number(data, places[count] + _SIZE_AT, 2) + 1
        if not places[count] + _SMALLEST_BLOCK <= end <= len(data):
            break
        lengths[count] = _number(data, end - 4, 4)
        if lengths[count] > LARGEST_BLOCK:
            break
        total += lengths[count]
        count += 1
        places[count] = end
    text = np.empty(total, np.uint8)
    decompressor = _allocate()
    is_sound = places[count] == len(data) and decompressor != 0
    filled = 0
    for block in range(count if is_sound else 0):
        source = np.int64(data.ctypes.data) + places[block]
        target = np.int64(text.ctypes.data) + filled
        size = places[block + 1] - places[block]
        is_sound &= _decompress(decompressor, source, size, target, lengths[block], 0) == 0
        filled += lengths[block]
    _free(decompressor)
    return text, places[:count], lengths[:count], is_sound
