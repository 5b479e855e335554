"""Pieces of LLVM code on vectors, for the intrinsics of any folder."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

_INDEX = ir.IntType(32)


def picked(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    """The numbers at these places of the two vectors, laid end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(places))(list(places)))


def repeated(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INDEX(0))
    return picked(builder, first, first, [0] * count)


def multiply_add(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    """Of floats, in one instruction where the CPU has it."""
    product = builder.fmul(first, second, flags=["contract"])
    return builder.fadd(product, addend, flags=["contract"])
