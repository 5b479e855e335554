"""In-place triangular algebra that releases the GIL.

scipy's Python wrappers hold the GIL and copy, so these call the same routines through the pointers
that scipy publishes for Cython. Matrices are row-major with unit column stride, float32 or float64,
and only their lower triangles count. LAPACK, being column-major, sees each one transposed.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

_BLOCK = 48  # a triangle is split at a multiple of this size, unless it is within two of them


@cache
def _routine(name: str, arguments: int) -> Any:
    """The BLAS or LAPACK routine of this name, as a function of so many pointers."""
    capsules = {**cython_blas.__pyx_capi__, **cython_lapack.__pyx_capi__}
    capsule = capsules[name]
    get_name_type = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_name = get_name_type(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer_type = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    get_pointer = get_pointer_type(("PyCapsule_GetPointer", ctypes.pythonapi))
    address = get_pointer(capsule, get_name(capsule))
    argument_types = [ctypes.c_void_p] * arguments
    routine_type = ctypes.CFUNCTYPE(None, *argument_types)
    return routine_type(address)


def _call(name: str, *arguments: Any) -> None:
    """Call the routine of the matrices' precision. A matrix stands for its pointer and stride."""
    dtype = next(item.dtype for item in arguments if isinstance(item, np.ndarray))
    prefix, real = ("s", ctypes.c_float) if dtype == np.float32 else ("d", ctypes.c_double)
    passed: list[Any] = []
    for item in arguments:
        if isinstance(item, np.ndarray):
            strided = item.size > len(item) and item.strides[1] != item.itemsize
            if item.dtype != dtype or strided:
                raise TypeError(f"{name} needs row-major matrices of one precision")
            stride = max(item.strides[0] // item.itemsize, item.shape[1], 1)
            passed += [item.ctypes.data, ctypes.byref(ctypes.c_int(stride))]
        elif isinstance(item, int):
            passed.append(ctypes.byref(ctypes.c_int(item)))
        elif isinstance(item, float):
            passed.append(ctypes.byref(real(item)))
        else:
            passed.append(item)
    _routine(prefix + name, len(passed))(*passed)


def _factor(name: str, *arguments: Any) -> None:
    """Call a LAPACK routine, whose last argument reports failure."""
    status = ctypes.c_int(0)
    _call(name, *arguments, ctypes.byref(status))
    if status.value:
        raise np.linalg.LinAlgError(f"{name} failed with status {status.value}")


def inverse_root(matrix: np.ndarray) -> None:
    """S ← R, the lower-triangular matrix with R′R = S⁻¹."""
    _factor("potrf", b"U", len(matrix), matrix)
    _invert_triangle(matrix)


def _invert_triangle(lower: np.ndarray) -> None:
    """[[A, 0], [B, D]]⁻¹ = [[A⁻¹, 0], [−D⁻¹BA⁻¹, D⁻¹]]: twice as fast as OpenBLAS's own trtri."""
    if len(lower) <= 2 * _BLOCK:
        _factor("trtri", b"U", b"N", len(lower), lower)
        return
    half = max(_BLOCK, len(lower) // (2 * _BLOCK) * _BLOCK)
    first = lower[:half, :half]  # A
    corner = lower[half:, :half]  # B
    second = lower[half:, half:]  # D
    _invert_triangle(first)
    _invert_triangle(second)
    _call("trmm", b"L", b"U", b"N", b"N", half, len(second), -1.0, first, corner)
    _call("trmm", b"R", b"U", b"N", b"N", half, len(second), 1.0, second, corner)


def square_root_up(root: np.ndarray) -> None:
    """R ← R′R."""
    _factor("lauum", b"U", len(root), root)


def apply_root(root: np.ndarray, rows: np.ndarray, transposed: bool = False) -> None:
    """Each row x ← Rx, or R′x."""
    form = b"N" if transposed else b"T"
    _call("trmm", b"L", b"U", form, b"N", len(root), len(rows), 1.0, root, rows)


def add_outer_products(matrix: np.ndarray, rows: np.ndarray, keep: float = 1.0) -> None:
    """S ← keep·S + Σ xx′ over the rows x."""
    _call("syrk", b"U", b"N", len(matrix), len(rows), 1.0, rows, float(keep), matrix)


def subtract_product(matrix: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """A ← A − LR, for full matrices."""
    rows, columns = matrix.shape
    _call("gemm", b"N", b"N", columns, rows, len(right), -1.0, right, left, 1.0, matrix)


def clear_upper(matrix: np.ndarray) -> None:
    """Zeros above the diagonal."""
    for row in range(len(matrix)):
        matrix[row, row + 1 :] = 0


def cholesky(matrix: np.ndarray) -> None:
    """S ← L, the lower-triangular matrix with LL′ = S."""
    _factor("potrf", b"U", len(matrix), matrix)


def solve_lower(lower: np.ndarray, rows: np.ndarray) -> None:
    """Each row x ← L⁻¹x."""
    _call("trsm", b"L", b"U", b"T", b"N", len(lower), len(rows), 1.0, lower, rows)


def add_cross_products(matrix: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """A ← A + L′R, for full matrices."""
    rows, columns = matrix.shape
    _call("gemm", b"N", b"T", columns, rows, len(left), 1.0, right, left, 1.0, matrix)
