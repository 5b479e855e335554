"""The options of `simulate`."""

from dataclasses import dataclass

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class SimulationSettings(Settings):
    """Cohort"""

    samples: int = option(200, "People.", low=10, high=50_000)
    genes: int = option(2000, "Genes, spread evenly over the chromosomes.", low=1)
    chromosomes: int = option(10, "Chromosomes.", low=1, high=1000)
    genotyped: int | None = option(None, "Chromosomes in the VCF. Default: all.", low=1)
    variants: int = option(5000, "Variants on each chromosome.", low=10)
    length: int = option(30_000_000, "Bases in each chromosome.", low=1000, high=2_000_000_000)
    egene_share: float = option(0.4, "Share of genes with an eQTL.", low=0, high=1)
    rare: float = option(0.0, "Share of variants made rare and unlinked.", low=0, high=1)
    isolate: float = option(0.0, "Share of people from a second population.", low=0, high=1)
    gwas: bool = option(False, "Also write a GWAS, which shares one eQTL on each chromosome.")
    dosages: bool = option(False, "Also write DS, as if imputed: most at or near a whole number.")
    blur: float = option(
        0.0, "With --dosages, move every dosage by up to this much more.", low=0, high=0.5
    )
