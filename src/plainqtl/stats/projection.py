"""The span of the covariates, and H, the projection onto its complement."""

import numpy as np

# Files round their numbers, so a copy on another scale is a copy only to about six digits.
_COLLINEAR = 1e-5
_CONSTANT = 1e-12
_NO_VARIANCE = 1e-11  # share of the largest eigenvalue


def covariate_basis(covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows that span the intercept and the rows of `covariates`.

    Also returns which covariates add a direction to those before them, whatever their scales.
    """
    samples = covariates.shape[1]
    basis = np.empty((len(covariates) + 1, samples))
    basis[0] = samples**-0.5
    rank = 1
    independent = np.zeros(len(covariates), bool)
    for index, covariate in enumerate(covariates):
        if is_constant(covariate):
            continue
        scaled = covariate / np.abs(covariate).max()
        centred = scaled - scaled.mean()
        rest = project(centred, basis[:rank])
        rest = project(rest, basis[:rank])  # again, for what rounding left
        if np.linalg.norm(rest) > _COLLINEAR * np.linalg.norm(centred):
            basis[rank] = rest / np.linalg.norm(rest)
            independent[index] = True
            rank += 1
    return basis[:rank], independent


def is_constant(values: np.ndarray) -> np.ndarray:
    """Along the last axis, up to rounding."""
    low, high = values.min(axis=-1), values.max(axis=-1)
    return high - low <= _CONSTANT * np.maximum(np.abs(low), np.abs(high))


def project(rows: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Hx for each row x."""
    return rows - (rows @ basis.T) @ basis


def principal_axes(residuals: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[n, N] orthonormal rows that span the complement of `basis`, and the falling spectrum."""
    gram = residuals.T @ residuals
    # A negative eigenvalue sets the basis apart from directions that merely have no variance.
    gram -= (np.trace(gram) / len(gram) + 1) * (basis.T @ basis)
    values, vectors = np.linalg.eigh(gram)
    complement = vectors.T[len(basis) :]
    spectrum = np.maximum(values[len(basis) :], 0)
    return np.ascontiguousarray(complement[::-1]), spectrum[::-1]


def principal_loadings(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the genes' side: [genes, rank] unit loadings, and the spectrum without its zeros."""
    values, vectors = np.linalg.eigh(residuals @ residuals.T)
    kept = np.flatnonzero(values > _NO_VARIANCE * values[-1])[::-1]
    return np.ascontiguousarray(vectors[:, kept]), values[kept]
