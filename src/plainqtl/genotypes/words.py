"""For kernels: several bytes of a text at once, from any place. Words are little-endian."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from plainqtl.runtime.emit import repeated

SEARCHED_BYTES = 64


def _load(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    array, place = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    address = builder.gep(data, [context.cast(builder, arguments[1], place, types.intp)])
    return builder.load(builder.bitcast(address, kind.as_pointer()), align=1)


def _emit_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = context.get_value_type(signature.return_type)
    return _load(context, builder, signature, arguments, kind)


@intrinsic
def places_of(_: Any, array: Any, place: Any, byte: Any) -> Any:
    """A uint64 with a bit for each of `SEARCHED_BYTES` bytes: whether it is this one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wanted = repeated(builder, arguments[2], SEARCHED_BYTES)
        loaded = _load(context, builder, signature, arguments, wanted.type)
        return builder.bitcast(builder.icmp_unsigned("==", loaded, wanted), ir.IntType(64))

    return types.uint64(array, place, types.uint8), emit


@intrinsic
def four_bytes(_: Any, array: Any, place: Any) -> Any:
    return types.uint32(array, place), _emit_load


@intrinsic
def eight_bytes(_: Any, array: Any, place: Any) -> Any:
    return types.uint64(array, place), _emit_load
