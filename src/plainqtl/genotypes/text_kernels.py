"""Kernels that cut lines of bytes into fields. A field is its (start, stop) in the text."""

import numpy as np
import pyarrow as pa
from numba import types

from plainqtl.runtime.aligned import LINE_BYTES
from plainqtl.runtime.jit import inlined, kernel, prefetch

START, STOP = range(2)  # the last axis of an array of fields
TAB = ord("\t")
NEWLINE = ord("\n")
RETURN = ord("\r")
SPACE = ord(" ")
COMMA = ord(",")
ZERO = ord("0")
_MOST_DIGITS = 17  # so that a number cannot overflow
_LAST_ASCII = 127
_LINES_AHEAD = 8
_memchr = types.ExternalFunction("memchr", types.uintp(types.uintp, types.intc, types.uintp))


@inlined
def _find(text: np.ndarray, byte: int, start: int, stop: int) -> int:
    """The first place of `byte`, or `stop`."""
    base = np.int64(text.ctypes.data)
    found = np.int64(_memchr(base + start, byte, stop - start))
    return int(found - base) if found else stop


@kernel
def note_newlines(text: np.ndarray, start: int, stop: int, newlines: list[int]) -> None:
    """Add the places of those from `start` up to `stop`."""
    place = _find(text, NEWLINE, start, stop)
    while place < stop:
        newlines.append(place)
        place = _find(text, NEWLINE, place + 1, stop)


@kernel
def find_newlines(text: np.ndarray) -> np.ndarray:
    newlines = [0][:0]  # which tells numba the type
    note_newlines(text, 0, len(text), newlines)
    return np.array(newlines)


@kernel
def split_lines(text: np.ndarray, newlines: np.ndarray, count: int, spaced: bool) -> np.ndarray:
    """[lines, count + 1, 2]: the first `count` fields of each non-blank line, then its rest.

    A field that a line lacks is empty. If `spaced`, any run of blanks separates fields.
    """
    fields = np.empty((len(newlines) + 1, count + 1, 2), np.int64)
    lines = 0
    for line in range(len(fields)):
        if line + _LINES_AHEAD < len(newlines):  # the CPU cannot foresee where lines start
            prefetch(text, newlines[line + _LINES_AHEAD] - 1)
            prefetch(text, newlines[line + _LINES_AHEAD] - 1 + LINE_BYTES)
        start = newlines[line - 1] + 1 if line else 0
        stop = newlines[line] if line < len(newlines) else len(text)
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
            fields[lines, index, START] = start
            fields[lines, index, STOP] = end
            start = min(end + 1, stop)
        fields[lines, count, START] = start
        fields[lines, count, STOP] = stop
        lines += 1
    return fields[:lines]


@kernel
def read_integers(text: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """−1 where a field is not a plain whole number."""
    out = np.empty(len(fields), np.int64)
    for index in range(len(fields)):
        start, stop = fields[index, START], fields[index, STOP]
        value = 0 if 0 < stop - start <= _MOST_DIGITS else -1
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
        start = fields[index, START]
        before = fields[index - 1, START]
        size = fields[index, STOP] - start
        if size == fields[index - 1, STOP] - before:
            differs[index] = False
            for place in range(size):
                differs[index] |= text[start + place] != text[before + place]
    return np.flatnonzero(differs)


@kernel
def equal_to(text: np.ndarray, fields: np.ndarray, word: np.ndarray) -> np.ndarray:
    """Which fields have these bytes."""
    same = np.empty(len(fields), np.bool_)
    for index in range(len(fields)):
        start = fields[index, START]
        same[index] = fields[index, STOP] - start == len(word)
        for place in range(len(word) if same[index] else 0):
            same[index] &= text[start + place] == word[place]
    return same


@kernel
def split_alleles(text: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each comma-separated allele of the ALT `fields`, and the index of its field."""
    total = len(fields)
    for index in range(len(fields)):
        for place in range(fields[index, START], fields[index, STOP]):
            total += text[place] == COMMA
    alleles = np.empty((total, 2), np.int64)
    owners = np.empty(total, np.int64)
    row = 0
    for index in range(len(fields)):
        start, stop = fields[index, START], fields[index, STOP]
        while start <= stop:
            end = _find(text, COMMA, start, stop)
            alleles[row, START] = start
            alleles[row, STOP] = end
            owners[row] = index
            start = end + 1
            row += 1
    return alleles, owners


@kernel
def _gather(text: np.ndarray, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fields in Arrow's layout: where each starts, and their bytes end to end."""
    offsets = np.zeros(len(fields) + 1, np.int32)
    for index in range(len(fields)):
        offsets[index + 1] = offsets[index] + fields[index, STOP] - fields[index, START]
    data = np.empty(offsets[-1], np.uint8)
    for index in range(len(fields)):
        source = fields[index, START]
        target = offsets[index]
        for place in range(offsets[index + 1] - target):
            data[np.uint64(target + place)] = text[np.uint64(source + place)]
    return offsets, data


def field_bytes(text: np.ndarray, field: np.ndarray) -> bytes:
    return bytes(text[field[START] : field[STOP]])


def strings(text: np.ndarray, fields: np.ndarray) -> pa.Array:
    offsets, data = _gather(text, np.ascontiguousarray(fields))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    if data.max(initial=0) <= _LAST_ASCII:
        return pa.Array.from_buffers(pa.string(), len(fields), buffers)
    raw = pa.Array.from_buffers(pa.binary(), len(fields), buffers).to_pylist()
    return pa.array([item.decode(errors="replace") for item in raw], pa.string())
