"""`Lanes`, a numba type for 256 bytes of numbers held in SIMD registers, one number to a lane.

numba's vectoriser would keep such an accumulator in memory, which triples the traffic of the scan's
inner loop. LLVM splits this one wide vector into the registers of whichever CPU it compiles for.
Arrays passed here are C-contiguous, and offsets count elements from their start.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from plainqtl.products import instructions

LANE_BYTES = 256
LARGEST_POWER = 60
_INDEX = ir.IntType(32)
_MANTISSA_BITS = 23
_ROUNDER = 1.5 * 2**_MANTISSA_BITS
_POWER_SERIES = (0.99992807, 0.69326099, 0.24261112, 0.05517162)  # 2^x from −½ to ½


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int | None = None) -> None:
        self.dtype = dtype
        self.count = count or LANE_BYTES * 8 // dtype.bitwidth
        super().__init__(name=f"Lanes({dtype} x {self.count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: Lanes) -> Any:
    array, offset = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    place = builder.gep(data, [context.cast(builder, arguments[1], offset, types.intp)])
    return builder.bitcast(place, context.get_value_type(lanes).as_pointer())


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """Lanes of zeros, of the array's precision."""
    kind = Lanes(array.dtype)
    return kind(array), lambda context, *_: context.get_value_type(kind)(None)


@intrinsic
def widest_zeros(_: Any, array: Any) -> Any:
    """The same, but `tiles_in_registers` times as many."""
    kind = Lanes(array.dtype, Lanes(array.dtype).count * instructions.tiles_in_registers())
    return kind(array), lambda context, *_: context.get_value_type(kind)(None)


@intrinsic
def count(_: Any, lanes: Any) -> Any:
    return types.intp(lanes), lambda context, *_: context.get_constant(types.intp, lanes.count)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    return Lanes(array.dtype)(array, offset), _emit_load


@intrinsic
def load_like(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """As many numbers as `lanes` has."""
    return lanes(array, offset, lanes), _emit_load


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments, signature.return_type)
    return builder.load(address, align=4)


@intrinsic
def bits_above(_: Any, array: Any, word: Any, limit: Any) -> Any:
    """A uint64 with a bit for each of that word's 64 int8 numbers: whether it exceeds the limit."""
    numbers = Lanes(types.int8, 64)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        words = builder.bitcast(data, context.get_value_type(numbers).as_pointer())
        loaded = builder.load(builder.gep(words, [arguments[1]]), align=1)
        limits = _spread(context, builder, arguments[2], limit, numbers)
        return builder.bitcast(builder.icmp_signed(">", loaded, limits), ir.IntType(64))

    return types.uint64(array, types.int64, limit), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(
            arguments[2], _address(context, builder, signature, arguments, lanes), align=4
        )

    return types.void(array, offset, lanes), emit


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    scalar = context.cast(builder, value, kind, lanes.dtype)
    return instructions.repeated(builder, scalar, lanes.count)


@intrinsic
def add_scaled(_: Any, total: Any, weight: Any, lanes: Any) -> Any:
    """total + weight·lanes. Whole numbers wrap around, so only a final sum has to fit."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        spread = _spread(context, builder, arguments[1], weight, lanes)
        if isinstance(lanes.dtype, types.Integer):
            return builder.add(arguments[0], builder.mul(spread, arguments[2]))
        product = builder.fmul(spread, arguments[2], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return lanes(total, weight, lanes), emit


@intrinsic
def add_common_bits(_: Any, total: Any, word: Any, lanes: Any) -> Any:
    """total + the number of bits that each uint64 lane shares with the word."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        common = builder.and_(_spread(context, builder, arguments[1], word, lanes), arguments[2])
        kind = ir.FunctionType(common.type, [common.type])
        name = f"llvm.ctpop.v{lanes.count}i64"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.add(arguments[0], builder.call(function, [common]))

    return lanes(total, word, lanes), emit


@intrinsic
def add_fraction(_: Any, total: Any, weight: Any, lanes: Any) -> Any:
    """total + weight·lanes/2¹⁵, to the nearest whole number, for int16 lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        spread = _spread(context, builder, arguments[1], weight, lanes)
        product = instructions.rounded_high_product(builder, spread, arguments[2])
        return builder.add(arguments[0], product)

    return lanes(total, weight, lanes), emit


@intrinsic
def load_as_floats(_: Any, array: Any, offset: Any, floats: Any) -> Any:
    """As many whole numbers as the lanes `floats` have."""
    wholes = Lanes(array.dtype, floats.count)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        loaded = builder.load(_address(context, builder, signature, arguments, wholes), align=2)
        return builder.sitofp(loaded, context.get_value_type(floats))

    return floats(array, offset, floats), emit


@intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    return first(first, second), lambda _, builder, __, arguments: builder.fadd(*arguments)


def _multiply_add(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    return builder.fadd(builder.fmul(first, second, flags=["contract"]), addend, flags=["contract"])


@intrinsic
def add_product(_: Any, total: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _multiply_add(builder, arguments[1], arguments[2], arguments[0])

    return total(total, first, second), emit


@intrinsic
def quartic(_: Any, lanes: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """first·lanes + second·lanes² + third·lanes³ + fourth·lanes⁴."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, *scalars = arguments
        total, *lower = (_spread(context, builder, value, first, lanes) for value in scalars[::-1])
        for coefficient in lower:
            total = _multiply_add(builder, total, x, coefficient)
        return builder.fmul(total, x)

    return lanes(lanes, first, second, third, fourth), emit


@intrinsic
def power_of_two(_: Any, lanes: Any) -> Any:
    """2^lanes within 0.01%, for float32 lanes from 0. Those above `LARGEST_POWER` count as that."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = arguments[0].type
        integers = ir.VectorType(_INDEX, lanes.count)

        def constant(value: float) -> Any:
            return floats([float(value)] * lanes.count)

        limit = constant(LARGEST_POWER)
        x = builder.select(builder.fcmp_ordered("<", arguments[0], limit), arguments[0], limit)
        # Adding this leaves the nearest whole number in the float's lowest bits.
        rounded = builder.fadd(x, constant(_ROUNDER))
        fraction = builder.fsub(x, builder.fsub(rounded, constant(_ROUNDER)))
        power = constant(_POWER_SERIES[-1])
        for coefficient in _POWER_SERIES[-2::-1]:
            power = _multiply_add(builder, power, fraction, constant(coefficient))
        shift = integers([_MANTISSA_BITS] * lanes.count)
        exponent = builder.shl(builder.bitcast(rounded, integers), shift)
        return builder.bitcast(builder.add(builder.bitcast(power, integers), exponent), floats)

    return lanes(lanes), emit


@intrinsic
def scaled_square(_: Any, weight: Any, lanes: Any) -> Any:
    """weight·lanes²."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        spread = _spread(context, builder, arguments[0], weight, lanes)
        return builder.fmul(spread, builder.fmul(arguments[1], arguments[1]))

    return lanes(weight, lanes), emit


@intrinsic
def maximum(_: Any, first: Any, second: Any) -> Any:
    """Of float32 lanes that are not NaN.

    Written as a comparison, it would become a masked store, which is very slow on AMD's CPUs.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        name = f"llvm.maxnum.v{first.count}f32"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind] * 2), name
        )
        return builder.call(function, arguments, fastmath=["nnan", "nsz"])

    return first(first, second), emit


@intrinsic
def sum_of_squares(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, count = builder.fmul(arguments[0], arguments[0], flags=["contract"]), lanes.count
        while count > 1:
            count //= 2
            halves = instructions.split(builder, vector, count)
            vector = builder.fadd(*halves, flags=["contract"])
        return builder.extract_element(vector, _INDEX(0))

    return lanes.dtype(lanes), emit
