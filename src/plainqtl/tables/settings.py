"""The options of the tables that users bring."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class SampleSettings(Settings):
    """Samples"""

    samples: Path | None = option(
        None, "Keep only the samples listed in this file, one a line.", holds="ids"
    )
    sample_map: Path | None = option(
        None, "Two columns: an expression sample's id, and its id in the genotypes."
    )


@dataclass(frozen=True)
class CovariateSettings(Settings):
    """Covariates"""

    exclude_covariates: list[str] = option(
        [], "Leave out covariates that match, such as 'InferredCov*'. Repeatable.", metavar="GLOB"
    )
    categorical: list[str] = option(
        [], "Read matching covariates as categories, even if numeric. Repeatable.", metavar="GLOB"
    )
    covariate_ids: Literal["auto", "expression", "genotypes"] = option(
        "auto", "Whose sample ids the covariates use, where --sample-map leaves it unclear."
    )
    missing_covariates: Literal["error", "drop", "impute"] = option(
        "error", "On a missing covariate value: stop, drop the sample, or use the mean."
    )


@dataclass(frozen=True)
class GeneSettings(Settings):
    """Genes"""

    genes: Path | None = option(
        None,
        "An annotation (GTF, GFF3, BED or a table) for the genes' names and strands. With it, the "
        "expression may be a plain matrix. Default: what normalize left beside the expression.",
        metavar="FILE",
    )
