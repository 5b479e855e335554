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
from plainqtl.runtime.emit import multiply_add, repeated

LANE_BYTES = 256
_INDEX = ir.IntType(32)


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
def piece(_: Any, array: Any) -> Any:
    """float32 zeros for a row of the array's lanes, or for half of one that would not fit."""
    most = Lanes(types.float32).count * instructions.tiles_in_registers()
    kind = Lanes(types.float32, min(Lanes(array.dtype).count, most))
    return kind(array), lambda context, *_: context.get_value_type(kind)(None)


@intrinsic
def count(_: Any, lanes: Any) -> Any:
    return types.intp(lanes), lambda context, *_: context.get_constant(types.intp, lanes.count)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    return Lanes(array.dtype)(array, offset), _emit_load


@intrinsic
def load_like(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """As many of the array's numbers as `lanes` has."""
    return Lanes(array.dtype, lanes.count)(array, offset, lanes), _emit_load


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
        limits = spread(context, builder, arguments[2], limit, numbers)
        return builder.bitcast(builder.icmp_signed(">", loaded, limits), ir.IntType(64))

    return types.uint64(array, types.int64, limit), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(
            arguments[2], _address(context, builder, signature, arguments, lanes), align=4
        )

    return types.void(array, offset, lanes), emit


def spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    """For intrinsics: a scalar of this `kind`, in every lane."""
    scalar = context.cast(builder, value, kind, lanes.dtype)
    return repeated(builder, scalar, lanes.count)


@intrinsic
def add_scaled(_: Any, total: Any, weight: Any, lanes: Any) -> Any:
    """total + weight·lanes. Whole numbers wrap around, so only a final sum has to fit."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights = spread(context, builder, arguments[1], weight, lanes)
        if isinstance(lanes.dtype, types.Integer):
            return builder.add(arguments[0], builder.mul(weights, arguments[2]))
        return multiply_add(builder, weights, arguments[2], arguments[0])

    return lanes(total, weight, lanes), emit


@intrinsic
def add_common_bits(_: Any, total: Any, word: Any, lanes: Any) -> Any:
    """total + the number of bits that each uint64 lane shares with the word."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        common = builder.and_(spread(context, builder, arguments[1], word, lanes), arguments[2])
        kind = ir.FunctionType(common.type, [common.type])
        name = f"llvm.ctpop.v{lanes.count}i64"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.add(arguments[0], builder.call(function, [common]))

    return lanes(total, word, lanes), emit


@intrinsic
def add_fraction(_: Any, total: Any, weight: Any, lanes: Any) -> Any:
    """total + weight·lanes/2¹⁵, to the nearest whole number, for int16 lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights = spread(context, builder, arguments[1], weight, lanes)
        product = instructions.rounded_high_product(builder, weights, arguments[2])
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


@intrinsic
def add_product(_: Any, total: Any, first: Any, second: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return multiply_add(builder, arguments[1], arguments[2], arguments[0])

    return total(total, first, second), emit


@intrinsic
def scaled(_: Any, weight: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        multiply = builder.mul if isinstance(lanes.dtype, types.Integer) else builder.fmul
        return multiply(spread(context, builder, arguments[0], weight, lanes), arguments[1])

    return lanes(weight, lanes), emit


@intrinsic
def absolute(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (x,) = arguments
        if isinstance(lanes.dtype, types.Integer):
            return builder.select(builder.icmp_signed("<", x, x.type(None)), builder.neg(x), x)
        kind = ir.FunctionType(x.type, [x.type])
        name = f"llvm.fabs.v{lanes.count}f{lanes.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])

    return lanes(lanes), emit


@intrinsic
def at_most(_: Any, lanes: Any, limit: Any) -> Any:
    """Of whole numbers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        limits = spread(context, builder, arguments[1], limit, lanes)
        return builder.select(builder.icmp_signed("<", arguments[0], limits), arguments[0], limits)

    return lanes(lanes, limit), emit


@intrinsic
def widen(_: Any, sizes: Any) -> Any:
    """float32 lanes as they are, and int16 lanes as float32, in the order of `narrow_lanes`."""
    floats = Lanes(types.float32, sizes.count)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if sizes == floats:
            return arguments[0]
        wholes = instructions.widened(builder, arguments[0])
        return builder.sitofp(wholes, context.get_value_type(floats))

    return floats(sizes), emit


@intrinsic
def scaled_square(_: Any, weight: Any, lanes: Any) -> Any:
    """weight·lanes²."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights = spread(context, builder, arguments[0], weight, lanes)
        return builder.fmul(weights, builder.fmul(arguments[1], arguments[1]))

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
