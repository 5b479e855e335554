"""Arithmetic on 16-bit numbers, in forms that LLVM does not find by itself.

The products use x86's instructions. For any other CPU each has a plain form, with the same results
to the last bit.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from plainqtl.runtime.emit import picked
from plainqtl.runtime.jit import cpu_features

FRACTION_BITS = 15
_WIDENED_TOGETHER = 32  # the 16-bit numbers in the widest register
_SHORT, _LONG = ir.IntType(16), ir.IntType(32)


class _Registers(NamedTuple):
    size: int  # 16-bit numbers in one
    for_sums: int  # how many of them each of six variants can have
    rounded_high_product: str | None = None  # LLVM's names of the instructions
    paired_products: str | None = None


_PLAIN = _Registers(16, 2)
_X86 = {
    "+avx512bw": _Registers(
        32, 4, "llvm.x86.avx512.pmul.hr.sw.512", "llvm.x86.avx512.pmaddw.d.512"
    ),
    "+avx2": _Registers(16, 2, "llvm.x86.avx2.pmul.hr.sw", "llvm.x86.avx2.pmadd.wd"),
}


@cache
def has_fast_pairs() -> bool:
    """Whether `paired_products` beats float32.

    Without VNNI each needs an addition too. AVX2 has a spare port for that, and AVX-512 has not.
    """
    features = cpu_features()
    return "+avx512vnni" in features or ("+avx2" in features and "+avx512f" not in features)


def tiles_in_registers() -> int:
    """How many tiles' rows of float32 can be added up at once."""
    return _registers().for_sums // 2


def lanes_of_sums() -> int:
    """How many 32-bit sums each of six variants can keep in registers."""
    return _registers().for_sums * _registers().size // 2


@cache
def _registers() -> _Registers:
    return next((own for feature, own in _X86.items() if feature in cpu_features()), _PLAIN)


def split(builder: Any, vector: Any, size: int) -> list[Any]:
    starts = range(0, vector.type.count, size)
    return [picked(builder, vector, vector, range(start, start + size)) for start in starts]


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        places = range(2 * parts[0].type.count)
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [picked(builder, first, second, places) for first, second in pairs]
    return parts[0]


def _by_register(builder: Any, name: str, element: Any, first: Any, second: Any) -> Any:
    """The instruction of this name, whose results are `element`s."""
    size = _registers().size
    result = ir.VectorType(element, size * _SHORT.width // element.width)
    signature = ir.FunctionType(result, [ir.VectorType(_SHORT, size)] * 2)
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    pairs = zip(split(builder, first, size), split(builder, second, size), strict=True)
    return _joined(builder, [builder.call(function, pair) for pair in pairs])


def widened(builder: Any, shorts: Any) -> Any:
    """In 32 bits, of numbers that are not negative. `narrow_lanes` gives the order that results."""
    parts = []
    for part in split(builder, shorts, _WIDENED_TOGETHER):
        pairs = builder.bitcast(part, ir.VectorType(_LONG, _WIDENED_TOGETHER // 2))
        parts.append(builder.and_(pairs, pairs.type(0xFFFF)))
        parts.append(builder.lshr(pairs, pairs.type(16)))
    return _joined(builder, parts)


def narrow_lanes(count: int) -> np.ndarray:
    """The lane of each `widened` number. Even ones go first, as that needs no shuffle."""
    return np.arange(count).reshape(-1, _WIDENED_TOGETHER // 2, 2).swapaxes(1, 2).ravel()


def _long_products(builder: Any, first: Any, second: Any) -> Any:
    longs = ir.VectorType(_LONG, first.type.count)
    return builder.mul(builder.sext(first, longs), builder.sext(second, longs))


def rounded_high_product(builder: Any, first: Any, second: Any) -> Any:
    """first·second/2¹⁵ in each lane, with halves rounded up."""
    if name := _registers().rounded_high_product:
        return _by_register(builder, name, _SHORT, first, second)
    products = _long_products(builder, first, second)
    longs, count = products.type, first.type.count
    raised = builder.add(products, longs([1 << (FRACTION_BITS - 1)] * count))
    return builder.trunc(builder.ashr(raised, longs([FRACTION_BITS] * count)), first.type)


def paired_products(builder: Any, first: Any, second: Any) -> Any:
    """In 32 bits, the sum of first·second over each two neighbouring lanes."""
    if name := _registers().paired_products:
        return _by_register(builder, name, _LONG, first, second)
    products = _long_products(builder, first, second)
    even, odd = (picked(builder, products, products, range(i, first.type.count, 2)) for i in (0, 1))
    return builder.add(even, odd)
