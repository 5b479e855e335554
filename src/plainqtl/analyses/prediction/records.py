"""The rows of the predictors' files."""

from dataclasses import dataclass

from plainqtl.scan.labels import Variant
from plainqtl.store.kind import Kind
from plainqtl.store.rows import Singles


@dataclass(frozen=True, kw_only=True)
class Predictor:
    phenotype_id: str
    cv_r2: float | None
    cv_pval: float | None
    n_variants: int
    gene_name: str | None


@dataclass(frozen=True)
class Weight:
    phenotype_id: str
    variant: Variant
    weight: float  # of a copy of ALT, in the units of the run's slopes


@dataclass(frozen=True)
class Covariances:
    phenotype_id: str
    upper_triangle: Singles  # of the dosages of the gene's weighted variants, row after row


PREDICTORS = Kind("predictors", Predictor, stem="genes")
WEIGHTS = Kind("weights", Weight)
COVARIANCES = Kind("covariances", Covariances)
