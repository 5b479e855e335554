"""2^P(x), for a quartic P without a constant, where x is a rate times (x′u)².

Every variant and null sample needs one, so it is worked out in the precision of x′u: within 0.01%
from float32, and within 0.7% from int16, whose own rounding moves it by more than that. Those hold
while P is below 30, which is a |z| of 6.4. Above that the errors may be twice as large.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from plainqtl.products import instructions, simd
from plainqtl.runtime.emit import multiply_add
from plainqtl.runtime.jit import INLINED

LARGEST_POWER = 60  # a larger P counts as this
_ONE = 1 << instructions.FRACTION_BITS
_POWER_BITS = 9  # of P's fraction in int16
_BULGE = 22 / 64  # 2^f is close to 1 + f − this · f(1 − f), from 0 to 1
_MANTISSA_BITS = 23
_BITS_OF_ONE = 127 << _MANTISSA_BITS
_ROUNDER = 1.5 * 2**_MANTISSA_BITS
_POWER_SERIES = (0.99992807, 0.69326099, 0.24261112, 0.05517162)  # 2^f from −½ to ½


class Series(NamedTuple):
    rates: np.ndarray  # [steps]
    coefficients: np.ndarray


class NarrowSeries(NamedTuple):
    """A gain turns |x′u| into q, a fraction in 15 bits that is 1 where P is `LARGEST_POWER`."""

    limits: np.ndarray  # [steps] the |x′u| at which q is 1
    whole_gains: np.ndarray  # [steps]
    gain_fractions: np.ndarray  # [steps]
    coefficients: np.ndarray  # of P in q², with `_POWER_BITS` after the point


def series_of(
    rates: np.ndarray, coefficients: np.ndarray, precision: type
) -> Series | NarrowSeries:
    """`rates` are by step. No coefficient may be negative, and the first must be positive."""
    if precision is np.float32:
        return Series(rates.astype(np.float32), coefficients.astype(np.float32))
    reach = _reach(tuple(coefficients))
    gains = np.clip(_ONE * np.sqrt(rates / reach, dtype=float), 1 / _ONE, _ONE - 2)
    wholes, fractions = np.divmod(np.rint(gains * _ONE).astype(np.int64), _ONE)
    limits = np.minimum((_ONE - 2) / (wholes + fractions / _ONE), _ONE - 1)
    in_q = coefficients * reach ** np.arange(1, 5) * 2**_POWER_BITS
    fields = (limits, wholes, fractions, np.rint(in_q))
    return NarrowSeries(*(field.astype(np.int16) for field in fields))


@cache
def _reach(coefficients: tuple[float, ...]) -> float:
    """The x at which P is `LARGEST_POWER`: the one positive root, which is the smallest."""
    return float(np.abs(np.roots([*coefficients[::-1], -LARGEST_POWER])).min())


def power(series: Any, step: Any, products: Any) -> Any:
    """As float32 lanes, from lanes of a step's x′u. Only kernels can call it."""
    raise TypeError("power can only be called from a kernel")


def _power(series: Any, step: Any, products: Any) -> Any:
    c = series.coefficients
    x = simd.scaled_square(series.rates[step], products)
    return _power_of_two(_quartic(x, c[0], c[1], c[2], c[3]))


def _narrow_power(series: Any, step: Any, products: Any) -> Any:
    c = series.coefficients
    capped = simd.at_most(simd.absolute(products), series.limits[step])
    q = simd.scaled(series.whole_gains[step], capped)
    q = simd.add_fraction(q, series.gain_fractions[step], capped)
    return _narrow_power_of_two(_narrow_quartic(q, c[0], c[1], c[2], c[3]))


@overload(power, jit_options=INLINED)
def _choose_power(series: Any, step: Any, products: Any) -> Any:
    return _narrow_power if series.instance_class is NarrowSeries else _power


@intrinsic
def _quartic(_: Any, lanes: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """first·x + second·x² + third·x³ + fourth·x⁴."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, *scalars = arguments
        total, *lower = (simd.spread(context, builder, own, first, lanes) for own in scalars[::-1])
        for coefficient in lower:
            total = multiply_add(builder, total, x, coefficient)
        return builder.fmul(total, x)

    return lanes(lanes, first, second, third, fourth), emit


@intrinsic
def _narrow_quartic(_: Any, lanes: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """The same of x = q², from q."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        q, *scalars = arguments
        x = instructions.rounded_high_product(builder, q, q)
        total, *lower = (simd.spread(context, builder, own, first, lanes) for own in scalars[::-1])
        for coefficient in lower:
            total = builder.add(instructions.rounded_high_product(builder, total, x), coefficient)
        return instructions.rounded_high_product(builder, total, x)

    return lanes(lanes, first, second, third, fourth), emit


@intrinsic
def _power_of_two(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = arguments[0].type
        words = ir.VectorType(ir.IntType(32), lanes.count)
        limit = floats(float(LARGEST_POWER))
        x = builder.select(builder.fcmp_ordered("<", arguments[0], limit), arguments[0], limit)
        # Adding this leaves the nearest whole number in the float's lowest bits.
        rounded = builder.fadd(x, floats(_ROUNDER))
        fraction = builder.fsub(x, builder.fsub(rounded, floats(_ROUNDER)))
        total = floats(_POWER_SERIES[-1])
        for coefficient in _POWER_SERIES[-2::-1]:
            total = multiply_add(builder, total, fraction, floats(coefficient))
        exponent = builder.shl(builder.bitcast(rounded, words), words(_MANTISSA_BITS))
        return builder.bitcast(builder.add(builder.bitcast(total, words), exponent), floats)

    return lanes(lanes), emit


@intrinsic
def _narrow_power_of_two(_: Any, lanes: Any) -> Any:
    """P's whole part becomes a float's exponent, and its fraction, less a bulge, the mantissa."""
    result = simd.Lanes(types.float32, lanes.count)
    one = 1 << _POWER_BITS

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shorts = arguments[0].type
        fraction = builder.and_(arguments[0], shorts(one - 1))
        rising = builder.mul(fraction, shorts(round(_BULGE * _ONE / one)))
        falling = builder.sub(shorts(one), fraction)
        bulge = instructions.rounded_high_product(builder, rising, falling)
        bits = instructions.widened(builder, builder.sub(arguments[0], bulge))
        bits = builder.shl(bits, bits.type(_MANTISSA_BITS - _POWER_BITS))
        bits = builder.add(bits, bits.type(_BITS_OF_ONE))
        return builder.bitcast(bits, context.get_value_type(result))

    return result(lanes), emit
