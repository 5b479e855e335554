"""Estimates of peak memory, made before the long work. They err a little low, to refuse only what
cannot fit."""

from plainqtl.fitting.fit import Fit
from plainqtl.models import cmk, mixture
from plainqtl.settings import AUTO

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
    return 2.0 * min(_clusters(fit), len(fit.genes) // 10 + 1) * len(fit.samples) ** 2


def _clusters(fit: Fit) -> int:
    if "variances" in fit.arrays:
        return fit.arrays["variances"].shape[1]
    if fit.settings["clusters"] not in (None, AUTO):
        return fit.settings["clusters"]
    defaults = {"cmk": cmk.default_clusters(len(fit.genes)), "mixture": mixture.DEFAULT_CLUSTERS}
    return defaults.get(fit.settings["model"], 1)


def for_fit(fit: Fit, threads: int) -> float:
    cells, square = len(fit.genes) * len(fit.samples), len(fit.samples) ** 2
    squares = 0 if fit.settings["model"] == "none" else 32 * square
    validated = AUTO in (fit.settings["clusters"], fit.settings["factors"])
    return (
        _PROGRAM
        + (16 if fit.fixed else 28) * cells
        + 12 * cells * validated
        + squares
        + _triangles(fit)
        + 4 * threads * square * (not fit.fixed)
    )


def for_evaluation(genes: int, samples: int, clusters: int) -> float:
    """`samples` are the training samples, and `clusters` the most that a model will have."""
    triangles = 4.0 * min(clusters, genes // 10 + 1) * samples**2
    return _PROGRAM + 48 * genes * samples + 32 * samples**2 + triangles


def for_scan(fit: Fit, null_samples: int, threads: int, lanes: int) -> float:
    samples = len(fit.samples)
    lane = 2 * _triangles(fit) + 8 * null_samples * samples
    return _PROGRAM + 16 * len(fit.genes) * samples + lanes * lane + threads * _PER_THREAD
