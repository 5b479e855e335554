"""The options of the cis analysis."""

from dataclasses import dataclass
from typing import Literal

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class NullSettings(Settings):
    """Null"""

    null: Literal["auto", "interchrom", "permutation", "raw-permutation"] = option(
        "auto", "Source of null samples. auto: interchrom if there are enough genes."
    )
    null_samples: int = option(10_000, "Decoys or permutations.", low=10, high=1_000_000)
    null_fit: Literal["joint", "fastqtl"] = option("joint", "How the null maxima are fitted.")
