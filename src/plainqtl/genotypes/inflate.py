"""Decompress many bgzip blocks in one call, with the libdeflate that the `deflate` package holds.

Block by block, each 64 kB would have to wait for Python's lock again.
"""

import ctypes
from functools import cache
from typing import NamedTuple

import deflate
import llvmlite.binding
import numpy as np
from numba import types

from plainqtl.genotypes.text_kernels import note_newlines
from plainqtl.runtime.jit import inlined, kernel
from plainqtl.tables.text import BGZF_END, BGZF_FRAME_BYTES, BGZF_SIZE_AT

LARGEST_BLOCK = 1 << 16
_GZIP_MARK = int.from_bytes(BGZF_END[:4], "little")
_TAG_AT = 10  # in a block's header: the extra field that sets bgzip apart from gzip
_TAG = int.from_bytes(BGZF_END[_TAG_AT:BGZF_SIZE_AT], "little")
_ADDRESS = types.uintp
_NAMES = ("alloc_decompressor", "gzip_decompress", "free_decompressor")
_allocate = types.ExternalFunction("plainqtl_alloc_decompressor", _ADDRESS())
_decompress = types.ExternalFunction("plainqtl_gzip_decompress", types.intc(*[_ADDRESS] * 6))
_free = types.ExternalFunction("plainqtl_free_decompressor", types.void(_ADDRESS))


class Blocks(NamedTuple):
    """Consecutive compressed blocks."""

    data: np.ndarray  # uint8
    places: np.ndarray  # where each starts in `data`, and where the last ends
    lengths: np.ndarray  # of each one's text, as it states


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


def first_blocks(data: bytes, last_start: int, enough: int) -> Blocks:
    """The whole blocks that `data` starts with, up to the one that makes `enough` text.

    None of them starts beyond the place `last_start`.
    """
    compressed = np.frombuffer(data, np.uint8)
    return Blocks(compressed, *_walk(compressed, last_start, enough))


def inflate_blocks(blocks: Blocks, room: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Their text with `room` more bytes, and the places of its newlines.

    None if anything is amiss, for the slow way to describe.
    """
    if not _is_linked() or blocks.lengths.max() > LARGEST_BLOCK:
        return None
    text = np.empty(blocks.lengths.sum() + room, np.uint8)
    newlines, is_sound = _inflate(*blocks, text)
    return (text, newlines) if is_sound else None


@inlined
def _number(data: np.ndarray, start: int, size: int) -> int:
    """Little-endian."""
    value = 0
    for place in range(start + size - 1, start - 1, -1):
        value = 256 * value + int(np.int64(data[place]))
    return value


@kernel
def _walk(data: np.ndarray, last_start: int, enough: int) -> tuple[np.ndarray, np.ndarray]:
    places = np.empty(len(data) // BGZF_FRAME_BYTES + 1, np.int64)
    lengths = np.empty(len(places), np.int64)
    start = count = total = 0
    while start + BGZF_FRAME_BYTES <= len(data) and start <= last_start and total < enough:
        if _number(data, start, 4) != _GZIP_MARK or _number(data, start + _TAG_AT, 6) != _TAG:
            break
        end = start + _number(data, start + BGZF_SIZE_AT, 2) + 1
        if not start + BGZF_FRAME_BYTES <= end <= len(data):
            break
        places[count] = start
        lengths[count] = _number(data, end - 4, 4)
        total += lengths[count]
        count += 1
        start = end
    places[count] = start
    return places[: count + 1], lengths[:count]


@kernel
def _inflate(
    data: np.ndarray, places: np.ndarray, lengths: np.ndarray, text: np.ndarray
) -> tuple[np.ndarray, bool]:
    newlines = [0][:0]  # which tells numba the type
    decompressor = _allocate()
    is_sound = decompressor != 0
    filled = 0
    for block in range(len(lengths) if is_sound else 0):
        source = np.int64(data.ctypes.data) + places[block]
        target = np.int64(text.ctypes.data) + filled
        size = places[block + 1] - places[block]
        is_sound &= _decompress(decompressor, source, size, target, lengths[block], 0) == 0
        # Now, while the block is in the nearest caches.
        note_newlines(text, filled, filled + lengths[block], newlines)
        filled += lengths[block]
    _free(decompressor)
    return np.array(newlines), is_sound
