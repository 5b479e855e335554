"""Products of 16-bit numbers, for which x86 has instructions that LLVM does not find by itself.

Each has a plain form too, with the same results to the last bit, for any other CPU.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from plainqtl.runtime.jit import cpu_features

FRACTION_BITS = 15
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


def _picked(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_LONG, len(places))(list(places)))


def repeated(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, _LONG(0))
    return _picked(builder, first, first, [0] * count)


def split(builder: Any, vector: Any, size: int) -> list[Any]:
    starts = range(0, vector.type.count, size)
    return [_picked(builder, vector, vector, range(start, start + size)) for start in starts]


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        places = range(2 * parts[0].type.count)
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_picked(builder, first, second, places) for first, second in pairs]
    return parts[0]


def _by_register(builder: Any, name: str, element: Any, first: Any, second: Any) -> Any:
    """The instruction of this name, whose results are `element`s."""
    size = _registers().size
    result = ir.VectorType(element, size * _SHORT.width // element.width)
    signature = ir.FunctionType(result, [ir.VectorType(_SHORT, size)] * 2)
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    pairs = zip(split(builder, first, size), split(builder, second, size), strict=True)
    return _joined(builder, [builder.call(function, pair) for pair in pairs])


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
    even, odd = (
        _picked(builder, products, products, range(i, first.type.count, 2)) for i in (0, 1)
    )
    return builder.add(even, odd)
