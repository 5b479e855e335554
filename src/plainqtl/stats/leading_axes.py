"""The leading eigenvectors of a large matrix between samples, from its products alone."""

from collections.abc import Callable

import numpy as np

from plainqtl.stats.projection import project

MOST_ROUNDS = 20
_SPARE = 10  # vectors beyond those wanted, which speed the last ones up
_TOLERANCE = 1e-7  # of ‖Av − λv‖ / λ
_NOTHING_NEW = 1e-10  # share of a product that is outside the space so far


def leading_axes(times: Callable[[np.ndarray], np.ndarray], samples: int, count: int) -> np.ndarray:
    """[count, samples] by block Lanczos; fewer if A has a lower rank. `times` gives Ax for rows x.

    Axes whose eigenvalues are nearly equal, as those of noise are, may be left mixed.
    """
    width = count + _SPARE
    space = np.empty((MOST_ROUNDS * width, samples))
    images = np.empty_like(space)
    newest = times(np.random.default_rng(0).standard_normal((width, samples)))
    axes = space[:0]
    filled = 0
    for _ in range(MOST_ROUNDS):
        block = _new_directions(newest, space[:filled])
        if not len(block):
            break
        newest = times(block)
        space[filled : filled + len(block)] = block
        images[filled : filled + len(block)] = newest
        filled += len(block)
        values, vectors = np.linalg.eigh(space[:filled] @ images[:filled].T)
        values, mixtures = values[::-1][:count], vectors.T[::-1][:count].copy()
        axes = mixtures @ space[:filled]
        misfits = np.linalg.norm(mixtures @ images[:filled] - values[:, None] * axes, axis=1)
        if (misfits <= _TOLERANCE * values).all():
            break
    return axes


def _new_directions(rows: np.ndarray, space: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span what `rows` add to `space`."""
    directions, lengths, _ = np.linalg.svd(project(rows, space).T, full_matrices=False)
    new = directions.T[lengths > _NOTHING_NEW * np.linalg.norm(rows)]
    return np.linalg.qr(project(new, space).T).Q.T  # again, for what rounding left
