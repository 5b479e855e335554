"""Parquet's encodings of a page's values.

Parquet lets a writer choose how many bits a packed number gets. With whole bytes, packing is a
cast, and zstd finds the stretches that one gene's window shares with the next.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from plainqtl.store.thrift import signed_varint, varint

Bytes = bytes | memoryview

_GROUP = 8  # numbers are packed in groups of so many
_BLOCK = 256  # differences that share a width
_NARROW_HEAD = signed_varint(0) + bytes([16])  # what is added to each difference, and their width


def presence(values: pa.Array) -> bytes:
    """The definition levels, which say which rows are not null."""
    if values.null_count:
        bits = np.packbits(values.is_valid().to_numpy(zero_copy_only=False), bitorder="little")
        levels = _packed_run(len(bits)) + bits.tobytes()
    else:
        levels = varint(len(values) << 1) + b"\1"
    return len(levels).to_bytes(4, "little") + levels


def plain(values: pa.Array) -> Bytes:
    """PLAIN: numbers as they are, and each string after its length."""
    if values.type != pa.string():
        return _little_endian(values.to_numpy())
    lengths = pa.py_buffer(_little_endian(pc.binary_length(values).to_numpy()))
    heads = pa.Array.from_buffers(pa.binary(4), len(values), [None, lengths])
    joined = pc.binary_join_element_wise(heads.cast(pa.binary()), values.cast(pa.binary()), b"")
    _, offsets, content = joined.buffers()
    end = np.frombuffer(offsets, np.int32, len(values) + 1)[-1]
    return np.frombuffer(content, np.uint8, end).data


def codes(indices: np.ndarray, entries: int) -> list[Bytes]:
    """RLE_DICTIONARY: the indices into a dictionary of so many `entries`, as one packed run."""
    groups = -(-len(indices) // _GROUP)
    packed = np.zeros(groups * _GROUP, np.min_scalar_type(entries - 1))
    packed[: len(indices)] = indices
    content = _little_endian(packed)
    if 1 << 16 < entries <= 1 << 24:  # fastparquet would read indices of four bytes as zeros
        content = np.frombuffer(content, np.uint8).reshape(-1, 4)[:, :3].flatten().data
    return [bytes([8 * len(content) // len(packed)]), _packed_run(groups), content]


def differences(values: np.ndarray) -> list[Bytes]:
    """DELTA_BINARY_PACKED, for 32-bit integers that mostly rise in small steps."""
    count = -(-(len(values) - 1) // _BLOCK)
    steps = np.zeros((count, _BLOCK), np.int32)
    np.subtract(values[1:], values[:-1], out=steps.reshape(-1)[: len(values) - 1])
    narrow = np.empty((count, 1 + _BLOCK), "<u2")
    narrow[:, 0] = int.from_bytes(_NARROW_HEAD, "little")
    narrow[:, 1:] = steps
    is_wide = steps.view(np.uint32).max(axis=1) >= 1 << 16

    miniblocks = 1
    head = varint(_BLOCK) + varint(miniblocks) + varint(len(values))
    parts: list[Bytes] = [head, signed_varint(int(values[0]))]
    done = 0
    for block in np.flatnonzero(is_wide).tolist():
        least = steps[block].min()
        parts.append(_little_endian(narrow[done:block]))
        parts.append(signed_varint(int(least)) + bytes([32]))
        parts.append(_little_endian(steps[block] - least))
        done = block + 1
    return [*parts, _little_endian(narrow[done:])]


def _packed_run(groups: int) -> bytes:
    return varint(groups << 1 | 1)


def _little_endian(numbers: np.ndarray) -> memoryview:
    ordered = numbers.astype(numbers.dtype.newbyteorder("<"), copy=False)
    return ordered.reshape(-1).view(np.uint8).data
