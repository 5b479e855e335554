"""The rows of the files that `select-panel` and `impute --panel` write."""

from dataclasses import dataclass

from plainqtl.store.kind import Kind
from plainqtl.store.rows import DoubleArray, Long


@dataclass(frozen=True)
class PanelGene:
    """The errors are those of the genes up to this rank."""

    rank: int
    phenotype_id: str
    cv_error: float | None
    cv_error_random: float | None
    cv_error_variance: float | None


@dataclass(frozen=True)
class ModelGene:
    phenotype_id: str
    chrom: str
    start: Long
    end: Long
    strand: str
    bed_group: str
    rank: int | None  # in the panel
    mean: float
    deviation: float
    expected_error: float
    weights: DoubleArray  # of the scaled panel genes, by rank; under `lwa`, its row of Z


@dataclass(frozen=True)
class GeneError:
    phenotype_id: str
    imputed: bool
    expected_error: float


PANEL = Kind("panel", PanelGene)
MODEL = Kind("panel_model", ModelGene, dictionary_encoded=False, stem="model")
ERRORS = Kind("panel_errors", GeneError, stem="errors")
