"""Estimates of peak memory, in bytes, made before the long work.

They err a little low, so as to refuse only what cannot fit. A *value* is one gene in one sample,
and a *square* is a samples x samples matrix: or with many samples and fewer genes, genes x genes.
"""

from plainqtl.fitting.design import Design
from plainqtl.models import cmk, mixture
from plainqtl.models.clustering import SMALLEST_CLUSTER
from plainqtl.runtime.allotment import require_memory
from plainqtl.settings import AUTO
from plainqtl.stats import shapes

PROGRAM = 3e8  # Python, the libraries and the compiled kernels
SINGLE, DOUBLE = 4, 8  # the bytes of a float32 and of a float64

_PER_VALUE = 2 * DOUBLE  # the values and their residuals
_PER_VALUE_ROTATED = DOUBLE + SINGLE  # a model's copies on the principal axes, or a fold's
_PER_VALUE_EVALUATED = 6 * DOUBLE  # the values, their split, and the predictions
_PER_THREAD = 5e7  # pieces of the genotypes, blocks of variants, and their products
_SQUARES_FOR_AXES = 4  # what finding the principal axes holds at once
_WITHOUT_AXES = ("shrinkage", "gene-shrinkage")  # if there are many samples


def require(design: Design, needed: float) -> None:
    size = f"{len(design.genes):,} genes and {len(design.samples):,} samples"
    job = f"--model {design.settings.model} on {size}"
    require_memory(needed, job, "use fewer --threads, --clusters or --null-samples")


def for_values(design: Design) -> float:
    """What any job with a fit needs."""
    return PROGRAM + _PER_VALUE * design.values.size


def for_fit(design: Design, threads: int) -> float:
    settings, genes, samples = design.settings, len(design.genes), len(design.samples)
    side = _side(genes, samples)
    needed = for_values(design)
    if settings.size == AUTO:
        needed += _PER_VALUE_ROTATED * design.values.size
    elif shapes.many_samples(samples) and settings.fixed:
        return needed
    elif shapes.many_samples(samples) and settings.model in _WITHOUT_AXES:
        return needed + 2 * SINGLE * side**2  # a Gram matrix and its factor
    if settings.model != "none":
        needed += for_axes(side)
    if not settings.fixed:
        needed += _PER_VALUE_ROTATED * genes * side
        needed += for_triangles(genes, side, planned_clusters(design))
        needed += threads * SINGLE * side**2
    return needed


def for_scan(design: Design, threads: int, lanes: int, bytes_per_contig: float) -> float:
    """With `lanes` contigs in progress."""
    shared, per_contig = _for_precisions(design)
    per_contig += bytes_per_contig
    return for_values(design) + shared + lanes * per_contig + threads * _PER_THREAD


def _for_precisions(design: Design) -> tuple[float, float]:
    """What all contigs share, and what each holds."""
    genes, samples, clusters = len(design.genes), len(design.samples), planned_clusters(design)
    if clusters and shapes.scans_in_gene_space(genes, samples):
        as_rows_and_tiles = 2 * SINGLE * design.values.size
        return as_rows_and_tiles + DOUBLE * genes**2, clusters * DOUBLE * genes**2
    as_roots_and_tiles = 2 * for_triangles(genes, samples, clusters)
    if clusters == 1 and shapes.many_samples(samples):
        return DOUBLE * samples**2 / 2, as_roots_and_tiles + SINGLE * samples**2
    return 0, as_roots_and_tiles


def for_evaluation(genes: int, samples: int, clusters: int) -> float:
    """`samples` are the training samples, and `clusters` the most that a model will have."""
    values = _PER_VALUE_EVALUATED * genes * samples
    side = _side(genes, samples)
    return PROGRAM + values + for_axes(side) + 2 * for_triangles(genes, side, clusters)


def _side(genes: int, samples: int) -> int:
    """Of the squares that a model works with."""
    return min(genes, samples) if shapes.many_samples(samples) else samples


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
