"""The options of `select-panel`. The command line reads them, so nothing here may import numpy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class PanelSettings(Settings):
    """The panel"""

    size: int | None = option(None, "How many genes to choose. Required.", low=1)
    method: Literal["rge", "sr", "lwa"] = option(
        "rge",
        "Regularised Gaussian estimation, sparse regression, or locally weighted averaging.",
    )
    include: Path | None = option(
        None, "Genes that must be in it, one id a line.", metavar="FILE", holds="ids"
    )
    candidates: Path | None = option(
        None, "The genes that may be chosen. Default: all.", metavar="FILE", holds="ids"
    )
