"""Make many null samples ready for a scan, in place."""

import numpy as np

from plainqtl.runtime import lapack
from plainqtl.runtime.jit import summing_kernel


def unit_residuals(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Each row x ← Hx / ‖Hx‖, or zeros if nothing is left of it."""
    along = rows @ basis.T
    lapack.subtract_product(rows, along, basis)
    _to_unit_length(rows, np.einsum("ij,ij->i", along, along))
    return rows


@summing_kernel
def _to_unit_length(rows: np.ndarray, removed: np.ndarray) -> None:
    for index in range(len(rows)):
        row = rows[index]
        total = np.float32(0)
        for i in range(len(row)):
            total += row[i] * row[i]
        scale = np.float32(1 / np.sqrt(total) if total > 1e-8 * removed[index] else 0)
        for i in range(len(row)):
            row[i] *= scale
