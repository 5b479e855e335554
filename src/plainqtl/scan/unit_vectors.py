"""Make many null samples ready for a scan, in place."""

import numpy as np

from plainqtl.runtime import lapack
from plainqtl.runtime.jit import summing_kernel
from plainqtl.stats.kinship import Excess

_LEAST_FORM = 1e-6


def unit_residuals(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Each row x ← Hx / ‖Hx‖, or zeros if nothing is left of it."""
    along = rows @ basis.T
    lapack.subtract_product(rows, along, basis)
    _to_unit_length(rows, np.einsum("ij,ij->i", along, along))
    return rows


def kinship_scale(basis: np.ndarray, excess: Excess) -> float:
    """What gives HRH the trace n."""
    dimensions = basis.shape[1] - len(basis)
    return dimensions / (dimensions + excess.trace_beyond(basis))


def unit_under_kinship(units: np.ndarray, basis: np.ndarray, excess: Excess) -> np.ndarray:
    """Each row x, of length 1 or 0, ← x / √(x′Rx)."""
    if excess:
        forms = kinship_scale(basis, excess) * np.maximum(1 + excess.forms(units), _LEAST_FORM)
        units /= np.sqrt(forms, dtype=units.dtype)[:, None]
    return units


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
