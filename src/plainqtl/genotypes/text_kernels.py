"""Kernels that cut lines of bytes into fields. A field is its (start, stop) in the text."""

import numpy as np
import pyarrow as pa
from numba import types

from plainqtl.runtime.jit import inlined, kernel

TAB, NEWLINE, RETURN, SPACE, COMMA, ZERO = b"\t\n\r ,0"
_memchr = types.ExternalFunction("memchr", types.uintp(types.uintp, types.intc, types.uintp))


@inlined
def _find(text: np.ndarray, byte: int, start: int, stop: int) -> int:
    """The first place of `byte`, or `stop`."""
    base = np.int64(text.ctypes.data)
    found = np.int64(_memchr(base + start, byte, stop - start))
    return int(found - base) if found else stop


@kernel
def split_lines(text: np.ndarray, count: int, spaced: bool) -> np.ndarray:
    """[lines, count + 1, 2]: the first `count` fields of each non-blank line, then its rest.

    A field that a line lacks is empty. If `spaced`, any run of blanks separates fields.
    """
    ends, start = [0], 0
    while start < len(text):
        start = _find(text, NEWLINE, start, len(text)) + 1
        ends.append(start)
    fields, lines = np.empty((len(ends) - 1, count + 1, 2), np.int64), 0
    for line in range(len(fields)):
        start, stop = ends[line], ends[line + 1] - 1
        while stop > start and text[stop - 1] in (RETURN, TAB, SPACE):
            stop -= 1
        if stop == start:
            continue
        for index in range(count):
            if spaced:
                while start < stop and text[start] in (TAB, SPACE):
                    start += 1
                end = start
                while end < stop and text[end] not in (TAB, SPACE):
                    end += 1
            else:
                end = _find(text, TAB, start, stop)
            fields[lines, index, 0], fields[lines, index, 1] = start, end
            start = min(end + 1, stop)
        fields[lines, count, 0], fields[lines, count, 1] = start, stop
        lines += 1
    return fields[:lines]


@kernel
def read_integers(text: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """−1 where a field is not a plain whole number."""
    out = np.empty(len(fields), np.int64)
    for index in range(len(fields)):
        start, stop = fields[index, 0], fields[index, 1]
        value = 0 if 0 < stop - start < 18 else -1
        for place in range(start, stop):
            digit = int(np.int64(text[place])) - ZERO
            value = 10 * value + digit if value >= 0 and 0 <= digit <= 9 else -1
        out[index] = value
    return out


@kernel
def changes(text: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """The fields that differ from the one before, and the first."""
    differs = np.ones(len(fields), np.bool_)
    for index in range(1, len(fields)):
        start, before = fields[index, 0], fields[index - 1, 0]
        size = fields[index, 1] - start
        if size == fields[index - 1, 1] - before:
            differs[index] = False
            for place in range(size):
                differs[index] |= text[start + place] != text[before + place]
    return np.flatnonzero(differs)


@kernel
def split_alleles(text: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each comma-separated allele of the ALT `fields`, and the index of its field."""
    total = len(fields)
    for index in range(len(fields)):
        for place in range(fields[index, 0], fields[index, 1]):
            total += text[place] == COMMA
    alleles, owners, row = np.empty((total, 2), np.int64), np.empty(total, np.int64), 0
    for index in range(len(fields)):
        start, stop = fields[index, 0], fields[index, 1]
        while start <= stop:
            end = _find(text, COMMA, start, stop)
            alleles[row, 0], alleles[row, 1], owners[row] = start, end, index
            start, row = end + 1, row + 1
    return alleles, owners


@kernel
def _gather(text: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    offsets = np.zeros(len(fields) + 1, np.int32)
    for index in range(len(fields)):
        offsets[index + 1] = offsets[index] + fields[index, 1] - fields[index, 0]
    data = np.empty(offsets[-1], np.uint8)
    for index in range(len(fields)):
        for place in range(offsets[index + 1] - offsets[index]):
            data[offsets[index] + place] = text[fields[index, 0] + place]
    return offsets, data


def strings(text: np.ndarray, fields: np.ndarray) -> pa.Array:
    offsets, data = _gather(text, np.ascontiguousarray(fields))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    if data.max(initial=0) < 128:
        return pa.Array.from_buffers(pa.string(), len(fields), buffers)
    raw = pa.Array.from_buffers(pa.binary(), len(fields), buffers).to_pylist()
    return pa.array([item.decode(errors="replace") for item in raw], pa.string())
