"""Estimates of peak memory, made before the long work. They err a little low, to refuse only what
cannot fit."""

from plainqtl.models.cmk import default_clusters
from plainqtl.models.fit import Fit

_PROGRAM = 3e8
_PER_THREAD = 5e7


def describe(fit: Fit) -> tuple[str, str]:
    """The job, and how to shrink it."""
    size = f"{len(fit.genes):,} genes and {len(fit.samples):,} samples"
    job = f"--model {fit.settings['model']} on {size}"
    return job, "use fewer --threads, --clusters or --null-samples"


def _triangles(fit: Fit) -> float:
    """Bytes of one float32 triangle for each cluster."""
    if fit.fixed:
        return 0
    clusters = fit.settings["clusters"] or default_clusters(len(fit.genes))
    return 2.0 * min(clusters, len(fit.genes) // 10 + 1) * len(fit.samples) ** 2


def for_fit(fit: Fit, threads: int) -> float:
    cells, square = len(fit.genes) * len(fit.samples), len(fit.samples) ** 2
    squares = 0 if fit.settings["model"] == "none" else 32 * square
    return (
        _PROGRAM
        + (16 if fit.fixed else 28) * cells
        + squares
        + _triangles(fit)
        + 4 * threads * square * (not fit.fixed)
    )


def for_scan(fit: Fit, null_samples: int, threads: int, lanes: int) -> float:
    samples = len(fit.samples)
    lane = 2 * _triangles(fit) + 8 * null_samples * samples
    return _PROGRAM + 16 * len(fit.genes) * samples + lanes * lane + threads * _PER_THREAD
