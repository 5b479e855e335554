"""One product of two panels, summed in SIMD registers: the inner loop of `panels`' kernels.

numba's vectoriser would keep the sums in memory. Here LLVM splits each row of them into the
registers of whichever CPU it compiles for.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

SIDE = 16  # of a block
_INDEX = ir.IntType(32)
_LINE_BYTES = 64


def _tile_shape(itemsize: int) -> tuple[int, int]:
    """The part of a block whose sums fill half of the registers."""
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    if "+avx512f" in features:
        return 1024 // (SIDE * itemsize), SIDE
    return 4, 64 // itemsize


@intrinsic
def block_product(_: Any, out: Any, start: Any, scale: Any, left: Any, right: Any) -> Any:
    """out ← start + scale·left′right, for [depth, SIDE] panels. `start` may be `out`, or None.

    All are C-contiguous, and of one precision.
    """
    arrays = [out, left, right] if start == types.none else [out, start, left, right]
    if any(array.layout != "C" or array.dtype != out.dtype for array in arrays):
        return None
    return types.void(out, start, scale, left, right), _emit


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    out, start, left, right = (
        None if kind == types.none else context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
        if not isinstance(kind, types.Number)
    )
    assert out and left and right
    dtype = signature.args[0].dtype
    itemsize = dtype.bitwidth // 8
    height, width = _tile_shape(itemsize)
    vector = ir.VectorType(context.get_value_type(dtype), width)
    scale = _repeated(
        builder, context.cast(builder, arguments[2], signature.args[2], dtype), vector
    )
    depth = builder.extract_value(left.shape, 0)
    whole = depth.type
    sums = [cgutils.alloca_once(builder, vector) for _ in range(height)]

    def place(array: Any, row: Any, column: Any, further: int = 0) -> Any:
        offset = builder.add(builder.mul(row, whole(SIDE)), column)
        return builder.gep(builder.gep(array.data, [offset]), [whole(further)])

    def load(address: Any) -> Any:
        return builder.load(builder.bitcast(address, vector.as_pointer()), align=itemsize)

    with (
        cgutils.for_range_slice(builder, whole(0), whole(SIDE), whole(height)) as (top, _),
        cgutils.for_range_slice(builder, whole(0), whole(SIDE), whole(width)) as (first, _),
    ):
        for row, total in enumerate(sums):
            builder.store(vector(None), total)
            for column in range(0, width if start else 0, _LINE_BYTES // itemsize):
                _prefetch(builder, place(start, top, first, row * SIDE + column))
        with cgutils.for_range(builder, depth) as loop:
            lanes = load(place(right, loop.index, first))
            for row, total in enumerate(sums):
                weight = _repeated(builder, builder.load(place(left, loop.index, top, row)), vector)
                builder.store(_multiply_add(builder, weight, lanes, builder.load(total)), total)
        for row, total in enumerate(sums):
            addend = load(place(start, top, first, row * SIDE)) if start else vector(None)
            result = _multiply_add(builder, scale, builder.load(total), addend)
            address = builder.bitcast(place(out, top, first, row * SIDE), vector.as_pointer())
            builder.store(result, address, align=itemsize)


def _repeated(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, vector.count)(None))


def _multiply_add(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    return builder.fadd(builder.fmul(first, second, flags=["contract"]), addend, flags=["contract"])


def _prefetch(builder: Any, address: Any) -> None:
    address = builder.bitcast(address, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
    function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
    for_reading, second_level, as_data = _INDEX(0), _INDEX(2), _INDEX(1)
    builder.call(function, [address, for_reading, second_level, as_data])
