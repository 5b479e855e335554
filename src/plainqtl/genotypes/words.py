"""For kernels: several bytes of a uint8 array as one little-endian number, from any place."""

from typing import Any

from numba import types
from numba.extending import intrinsic


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, place = signature.args
    data = context.make_array(array)(context, builder, arguments[0]).data
    address = builder.gep(data, [context.cast(builder, arguments[1], place, types.intp)])
    kind = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=1)


@intrinsic
def four_bytes(_: Any, array: Any, place: Any) -> Any:
    return types.uint32(array, place), _emit_load


@intrinsic
def eight_bytes(_: Any, array: Any, place: Any) -> Any:
    return types.uint64(array, place), _emit_load
