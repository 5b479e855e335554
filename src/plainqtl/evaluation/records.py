"""The rows of the files that `evaluate` writes."""

from dataclasses import dataclass

from plainqtl.store.kind import Kind
from plainqtl.store.rows import Long


@dataclass(frozen=True)
class ModelScore:
    """The quartiles and the mean are of the genes' errors."""

    model: str
    q1: float
    median: float
    q3: float
    geometric_mean: float
    seconds: float
    size: Long | None
    fit: str  # the model's report, as JSON


@dataclass(frozen=True)
class GeneError:
    model: str
    phenotype_id: str
    error: float


@dataclass(frozen=True)
class SizeTried:
    model: str
    size: Long
    error: float
    chosen: bool


@dataclass(frozen=True)
class CurvePoint:
    model: str
    varied: str  # "size" or "samples"
    size: Long | None
    samples: int
    error: float


CURVES = Kind("curves", CurvePoint)
MODELS = Kind("models", ModelScore)
ERRORS = Kind("errors", GeneError)
SIZES = Kind("sizes", SizeTried)
