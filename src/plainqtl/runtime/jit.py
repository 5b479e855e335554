"""The compile and cache policy of every numba kernel."""

import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from plainqtl.runtime.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
INLINED = {"forceinline": True, "error_model": "numpy"}  # the options of an `overload`


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code for later jobs.

    numba looks for a cache folder in NUMBA_CACHE_DIR, beside the source, then in the home folder.
    A container may offer none of them, so a private temporary folder is the last resort.
    """
    return _compile(function)


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, and so vectorised. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def bare_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing, and so can do without atomic reference counts."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A piece of other kernels, in the same folder: the cache watches no other.

    It must neither allocate nor return an array. LLVM inlines it: numba takes far longer to.
    """
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


@intrinsic
def bit_count(_: Any, word: Any) -> Any:
    """For kernels: the ones in a uint64."""
    signature = numba.types.int64(numba.types.uint64)
    return signature, lambda _, builder, __, arguments: builder.ctpop(arguments[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """For kernels: the zeros below the lowest one of a uint64."""
    signature = numba.types.int64(numba.types.uint64)
    return signature, lambda _, builder, __, arguments: builder.cttz(*arguments, cgutils.false_bit)


def cpu_features() -> list[str]:
    """Of the CPU that numba compiles for, as in "+avx2"."""
    return cpu_target.target_context.codegen().magic_tuple()[2].split(",")


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring that place into the second-level cache. It may lie beyond the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        place = context.cast(builder, arguments[1], offset, numba.types.intp)
        address = builder.bitcast(builder.gep(data, [place]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        for_reading, second_level, as_data = flag(0), flag(2), flag(1)
        builder.call(function, [address, for_reading, second_level, as_data])

    return numba.types.void(array, offset), emit


def _compile(function: Function, **options: Any) -> Function:
    """With its cache in the first folder that numba accepts, or else without one."""
    compiled = numba.njit(nogil=True, **_OPTIONS, **options)(function)
    configured = numba.config.CACHE_DIR
    for folder in _cache_folders(configured):
        numba.config.CACHE_DIR = folder
        try:
            compiled._cache = KernelCache(function)
            break
        except RuntimeError:
            continue
        finally:
            numba.config.CACHE_DIR = configured
    return cast(Function, compiled)


def _cache_folders(configured: str) -> Iterator[str]:
    yield configured
    if folder := private_temporary_folder():
        yield str(folder)


def private_temporary_folder() -> Path | None:
    """A lasting folder that only this user can write: cached code is executed."""
    try:
        folder = Path(tempfile.gettempdir()) / f"plainqtl-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_ours = status.st_uid == os.getuid()
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return folder if is_ours and not others_can_write else None
