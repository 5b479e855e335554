"""The options of the fit."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from plainqtl.limits import MOST_CLUSTERS
from plainqtl.models.registry import MODELS, Model
from plainqtl.settings import AUTO, SIZE, Settings, Size, option, word_or_file

if TYPE_CHECKING:
    ModelName = str
    KinshipChoice = str | Path
else:
    KinshipChoice = str  # the command line cannot parse a union
    ModelName = Literal[("auto", *MODELS)]

CORRECTED = "corrected"


@dataclass(frozen=True)
class ModelSettings(Settings):
    """Model"""

    model: ModelName = option(
        "auto",
        "Model of hidden confounders. auto: cmk, or gene-shrinkage above 3,000 samples; none if "
        "there are too few genes.",
    )
    transform: Literal["auto", "rank-normal", "none"] = option(
        "auto", "Per-gene transform. auto: rank-normal, except under --model none."
    )
    missing: Literal["error", "drop", "impute"] = option(
        "error", "On a missing expression value: stop, drop the gene, or impute."
    )
    clusters: Size = option(
        None,
        "Gene clusters of cmk (default: genes / 200, at most 100) or mixture (2). "
        "auto: by cross-validation.",
        low=1,
        high=MOST_CLUSTERS,
        metavar=SIZE,
    )
    factors: Size = option(
        None,
        "Hidden factors of pca or peer. Default: 15 to 60 by sample size, as in GTEx. "
        "auto: by cross-validation.",
        low=0,
        metavar=SIZE,
    )
    leave_out: Literal["chromosome", "gene"] = option(
        "chromosome", "What a gene's own predictors must not include."
    )
    genotype_pcs: int = option(
        0, "Add this many ancestry components of the genotypes as covariates.", low=0
    )
    phenotype_groups: str | None = option(
        None,
        "Two columns, phenotype and group; 'bed' for the fifth column of a QTLtools BED; or "
        "'leafcutter' for the clusters in its introns' ids.",
        metavar="FILE",
    )


@dataclass(frozen=True)
class KinshipSettings(Settings):
    """Samples"""

    kinship: KinshipChoice = option(
        AUTO,
        "auto: look for relatives in the genotypes, and allow for any. none: take all samples for "
        "unrelated. Or a square table with ids, or plink2's or GCTA's output.",
        metavar="WORD|FILE",
    )

    def __post_init__(self) -> None:
        given = self.kinship
        super().__post_init__()
        object.__setattr__(self, "kinship", word_or_file("kinship", given, (AUTO, "none")))


@dataclass(frozen=True)
class FitSettings:
    """What a fit was made with, once `auto` is settled for the model and the transform."""

    model: str
    transform: str
    missing: str
    clusters: int | str | None
    factors: int | str | None
    leave_out: str
    genotype_pcs: int
    phenotype_groups: bool
    missing_covariates: str
    fit_seed: int
    kinship: str  # auto, none or file
    imputed_slopes: str = CORRECTED  # or shrunk, in the fits of plainqtl 0.1

    @property
    def learner(self) -> Model:
        return MODELS[self.model]

    @property
    def fixed(self) -> bool:
        """Whether all genes share one projection, so that the test is ordinary regression."""
        return self.learner.fixed

    @property
    def size(self) -> int | str | None:
        """The clusters or factors that were asked for. A model takes at most one of the two."""
        return self.factors if self.clusters is None else self.clusters
