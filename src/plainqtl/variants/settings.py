"""Which variants are read and tested."""

from dataclasses import dataclass
from typing import Literal

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class VariantSettings(Settings):
    """Variants"""

    window: int = option(1_000_000, "Bases on each side of the gene.", low=0, high=2_000_000_000)
    maf: float = option(0.01, "Lowest minor allele frequency.", low=0, high=0.5)
    min_ma_samples: int = option(0, "Fewest carriers of the minor allele.", low=0)
    min_call_rate: float = option(0.5, "Lowest share of samples with a call.", low=0, high=1)
    pass_only: bool = option(False, "Leave out the records that FILTER marks as failed.")


@dataclass(frozen=True)
class FieldSettings(Settings):
    """Variants"""

    genotype_field: Literal["auto", "GT", "DS", "HDS", "GP"] = option(
        "auto", "Calls (GT) or dosages. auto: GT where a VCF has it; DS where a pgen has it."
    )
