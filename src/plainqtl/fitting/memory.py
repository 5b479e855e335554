"""Estimates of peak memory, in bytes, made before the long work.

They err a little low, so as to refuse only what cannot fit. A *value* is one gene in one sample,
and a *square* is a samples x samples matrix.
"""

from plainqtl.fitting.design import Design
from plainqtl.models import cmk, mixture
from plainqtl.models.clustering import SMALLEST_CLUSTER
from plainqtl.runtime.allotment import require_memory
from plainqtl.settings import AUTO

PROGRAM = 3e8  # Python, the libraries and the compiled kernels
SINGLE, DOUBLE = 4, 8  # the bytes of a float32 and of a float64

_PER_VALUE = 2 * DOUBLE  # the values and their residuals
_PER_VALUE_ROTATED = DOUBLE + SINGLE  # a model's copies on the principal axes, or a fold's
_PER_VALUE_EVALUATED = 6 * DOUBLE  # the values, their split, and the predictions
_PER_THREAD = 5e7  # blocks of variants, and their products
_SQUARES_FOR_AXES = 4  # what finding the principal axes holds at once


def require(design: Design, needed: float) -> None:
    size = f"{len(design.genes):,} genes and {len(design.samples):,} samples"
    job = f"--model {design.settings.model} on {size}"
    require_memory(needed, job, "use fewer --threads, --clusters or --null-samples")


def for_values(design: Design) -> float:
    """What any job with a fit needs."""
    return PROGRAM + _PER_VALUE * design.values.size


def for_fit(design: Design, threads: int) -> float:
    settings, square = design.settings, len(design.samples) ** 2
    needed = for_values(design)
    if settings.model != "none":
        needed += for_axes(len(design.samples))
    if settings.size == AUTO:
        needed += _PER_VALUE_ROTATED * design.values.size
    if not settings.fixed:
        needed += _PER_VALUE_ROTATED * design.values.size
        needed += for_triangles(len(design.genes), len(design.samples), planned_clusters(design))
        needed += threads * SINGLE * square
    return needed


def for_scan(design: Design, threads: int, lanes: int, bytes_per_contig: float) -> float:
    """With `lanes` contigs in progress, each with its precisions as roots and as tiles."""
    triangles = for_triangles(len(design.genes), len(design.samples), planned_clusters(design))
    return for_values(design) + lanes * (2 * triangles + bytes_per_contig) + threads * _PER_THREAD


def for_evaluation(genes: int, samples: int, clusters: int) -> float:
    """`samples` are the training samples, and `clusters` the most that a model will have."""
    values = _PER_VALUE_EVALUATED * genes * samples
    return PROGRAM + values + for_axes(samples) + 2 * for_triangles(genes, samples, clusters)


def for_axes(samples: int) -> float:
    return _SQUARES_FOR_AXES * DOUBLE * samples**2


def for_triangles(genes: int, samples: int, clusters: int) -> float:
    """One float32 triangle for each cluster."""
    surviving = min(clusters, genes // SMALLEST_CLUSTER + 1)
    return surviving * SINGLE * samples**2 / 2


def planned_clusters(design: Design) -> int:
    """How many covariances the fit will have, at most."""
    settings = design.settings
    if settings.fixed:
        return 0
    if isinstance(settings.clusters, int):
        return settings.clusters
    defaults = {"cmk": cmk.default_clusters(len(design.genes)), "mixture": mixture.DEFAULT_CLUSTERS}
    return defaults.get(settings.model, 1)
