"""Thrift's compact protocol, in which Parquet writes its page headers and its footer."""

from typing import Any

Struct = dict[int, Any]  # by field number, in rising order

_TRUE, _FALSE = 1, 2
_LONGEST_SHORT_LIST = 14


class Int64(int):
    """A plain `int` is written as 32 bits wide."""


_TYPE_CODES = {int: 5, Int64: 6, bytes: 8, list: 9, dict: 12}


def varint(number: int) -> bytes:
    """Seven bits to a byte, the lowest first."""
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    digits.append(number)
    return bytes(digits)


def signed_varint(number: int) -> bytes:
    """0, −1, 1, −2, … are written as 0, 1, 2, 3, …"""
    return varint(2 * number if number >= 0 else -2 * number - 1)


def encode(struct: Struct) -> bytes:
    """No field's number may be more than 15 above the one before."""
    parts = []
    previous = 0
    for number, value in struct.items():
        step = (number - previous) << 4
        if isinstance(value, bool):
            parts.append(bytes([step | (_TRUE if value else _FALSE)]))
        else:
            parts.append(bytes([step | _TYPE_CODES[type(value)]]) + _value(value))
        previous = number
    return b"".join(parts) + b"\0"


def _value(value: int | bytes | list[Any] | Struct) -> bytes:
    if isinstance(value, int):
        return signed_varint(value)
    if isinstance(value, bytes):
        return varint(len(value)) + value
    if isinstance(value, dict):
        return encode(value)
    code = _TYPE_CODES[type(value[0]) if value else dict]
    if len(value) <= _LONGEST_SHORT_LIST:
        head = bytes([len(value) << 4 | code])
    else:
        head = bytes([0xF0 | code]) + varint(len(value))
    return head + b"".join(map(_value, value))
