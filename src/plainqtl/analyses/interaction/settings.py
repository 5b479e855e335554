"""The options of the interaction test."""

from dataclasses import dataclass
from pathlib import Path

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class InteractionSettings(Settings):
    """Interaction"""

    interaction: Path | None = option(
        None,
        "Also test each variant's interaction with this: a covariate's name, or a file with a "
        "value for each sample.",
        metavar="NAME|FILE",
    )
    interaction_maf: float = option(
        0.05, "Lowest minor allele frequency in each half of the variable.", low=0, high=0.5
    )
    interaction_null_samples: int = option(
        1000, "Null samples per gene for the interaction.", low=10, high=1_000_000
    )
