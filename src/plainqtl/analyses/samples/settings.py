"""The options of `check-samples`. A run's checks have none."""

from dataclasses import dataclass
from typing import Literal

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class CheckSettings(Settings):
    """Search for eQTLs"""

    window: int = option(100_000, "Bases on each side of the gene.", low=0, high=2_000_000_000)
    missing: Literal["error", "drop", "impute"] = option(
        "error", "On a missing expression value: stop, drop the gene, or impute."
    )
    phenotype_groups: str | None = option(
        None,
        "Two columns, phenotype and group; or 'bed' for the fifth column of a QTLtools BED.",
        metavar="FILE",
    )
