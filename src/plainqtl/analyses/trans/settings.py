"""The options of `call-trans`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from plainqtl.scan.settings import Selection
from plainqtl.settings import SeedSettings, Settings, option


@dataclass(frozen=True)
class TransVariants(Settings):
    """Variants"""

    variants: Path | None = option(
        None,
        "Test only these: a list of ids, or a table with ids or with chrom and pos, such as GWAS "
        "hits or a run's egenes.tsv.",
        metavar="FILE",
        holds="ids",
    )
    maf: float = option(0.05, "Lowest minor allele frequency.", low=0, high=0.5)
    cross_mapping: Path | None = option(
        None,
        "Pairs of genes whose reads can be confused. Neither is tested against the variants near "
        "the other.",
        metavar="FILE",
    )
    cross_mapping_window: int = option(
        1_000_000, "Bases on each side of such a gene.", low=0, high=2_000_000_000
    )
    genes: Path | None = option(
        None,
        "An annotation, to place the cross-mapping genes that the run lacks.",
        metavar="FILE",
    )


@dataclass(frozen=True)
class TransModel(Settings):
    """Model"""

    model: Literal["run", "none"] = option(
        "run",
        "run: the run's model of hidden factors, which can absorb a broad hotspot. none: only the "
        "run's covariates.",
    )
    genotype_pcs: int = option(
        0, "Add this many ancestry components, if the run has none. For --model none.", low=0
    )


@dataclass(frozen=True)
class TransThresholds(Settings):
    """Results"""

    pval_threshold: float = option(
        1e-5, "Write the pairs whose nominal p-value is at most this.", low=0, high=1
    )
    fdr: float | None = option(
        None, "False discovery rate of the trans-eGenes. Default: the run's.", low=0, high=1
    )


TRANS_GROUPS = (TransVariants, TransModel, TransThresholds, Selection, SeedSettings)


def stored_name(name: str) -> str:
    """An option's name in a record, where the run's own --maf or --model stands too."""
    return f"{name} (in trans)"
