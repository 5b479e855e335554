"""One product of two strips, summed in SIMD registers: the inner loop of `strips`' kernels.

numba's vectoriser would keep the sums in memory. Here LLVM splits each row of them into the
registers of whichever CPU it compiles for.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from plainqtl.runtime.emit import multiply_add, repeated
from plainqtl.runtime.jit import cpu_features

SIDE = 16  # of a block


def _tile_shape(itemsize: int) -> tuple[int, int]:
    """The part of a block whose sums fill half of the registers."""
    if "+avx512f" in cpu_features():
        return 1024 // (SIDE * itemsize), SIDE
    return 4, 64 // itemsize


@intrinsic
def block_product(_: Any, out: Any, start: Any, scale: Any, left: Any, right: Any) -> Any:
    """out ← start + scale·left′right, for [depth, SIDE] strips. `start` may be `out`, or None.

    All are of one precision. The rows of `out` may lie apart, but all else is contiguous.
    """
    inputs = [left, right] if start == types.none else [start, left, right]
    if any(array.layout != "C" or array.dtype != out.dtype for array in inputs):
        return None
    return types.void(out, start, scale, left, right), _emit_product


def _emit_product(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    def array(index: int) -> Any:
        return context.make_array(signature.args[index])(context, builder, arguments[index])

    out, left, right = array(0), array(3), array(4)
    start = None if signature.args[1] == types.none else array(1)
    dtype = signature.args[0].dtype
    itemsize = dtype.bitwidth // 8
    height, width = _tile_shape(itemsize)
    vector = ir.VectorType(context.get_value_type(dtype), width)
    scale = repeated(builder, context.cast(builder, arguments[2], signature.args[2], dtype), width)
    depth = builder.extract_value(left.shape, 0)
    whole = depth.type
    out_stride = builder.sdiv(builder.extract_value(out.strides, 0), whole(itemsize))
    sums = [cgutils.alloca_once(builder, vector) for _ in range(height)]

    def place(array: Any, row: Any, column: Any) -> Any:
        stride = out_stride if array is out else whole(SIDE)
        return builder.gep(builder.gep(array.data, [builder.mul(row, stride)]), [column])

    def lanes_at(array: Any, row: Any, column: Any) -> Any:
        return builder.bitcast(place(array, row, column), vector.as_pointer())

    with (
        cgutils.for_range_slice(builder, whole(0), whole(SIDE), whole(height)) as (top, _),
        cgutils.for_range_slice(builder, whole(0), whole(SIDE), whole(width)) as (first, _),
    ):
        rows = [builder.add(top, whole(offset)) for offset in range(height)]
        for total in sums:
            builder.store(vector(None), total)
        with cgutils.for_range(builder, depth) as loop:
            lanes = builder.load(lanes_at(right, loop.index, first), align=itemsize)
            for row, total in zip(rows, sums, strict=True):
                weight = repeated(builder, builder.load(place(left, loop.index, row)), width)
                builder.store(multiply_add(builder, weight, lanes, builder.load(total)), total)
        for row, total in zip(rows, sums, strict=True):
            result = vector(None)
            if start is not None:
                result = builder.load(lanes_at(start, row, first), align=itemsize)
            result = multiply_add(builder, scale, builder.load(total), result)
            builder.store(result, lanes_at(out, row, first), align=itemsize)
