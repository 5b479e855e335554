"""The options of `coloc`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class GwasSettings(Settings):
    """GWAS"""

    gwas: Path | None = option(
        None,
        "Summary statistics on the run's genome build: GWAS Catalog, plink2, REGENIE, BOLT-LMM, "
        "FinnGen or SAIGE.",
        metavar="FILE",
    )
    gwas_column: list[str] = option(
        [], "A column that is not recognised, as in pos=BP_38. Repeatable.", metavar="ROLE=HEADING"
    )
    gwas_type: Literal["auto", "quantitative", "case-control"] = option(
        "auto", "auto: case-control if the file has odds ratios, or columns about cases."
    )
    gwas_sd: float | None = option(
        None, "A quantitative trait's standard deviation. Default: estimated.", low=1e-12
    )
    gwas_samples: int | None = option(None, "For that estimate, if the file has no N.", low=2)
    min_overlap: float = option(
        0.1, "Refuse a GWAS that shares less than this part of the variants.", low=0, high=1
    )


@dataclass(frozen=True)
class ColocSettings(Settings):
    """Colocalisation"""

    p1: float = option(1e-4, "Prior chance that a variant is an eQTL alone.", low=1e-20, high=0.1)
    p2: float = option(1e-4, "That it affects the trait alone.", low=1e-20, high=0.1)
    p12: float = option(1e-5, "That it affects both.", low=1e-20, high=0.1)
    min_pp_h4: float = option(0.8, "A hit, which gets a plot, has this pp_h4.", low=0, high=1)
    plot_format: Literal["png", "pdf", "svg"] = option("png", "Of the hits' plots.")
