"""The options of `network`. The command line reads them, so nothing here may import numpy."""

from dataclasses import dataclass
from pathlib import Path

from plainqtl.errors import UsageError
from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class NetworkSettings(Settings):
    """The network"""

    genes: Path | None = option(
        None, "Its genes, one id a line. Required.", metavar="FILE", holds="ids"
    )
    ridge: float | None = option(
        None, "Shrinks each network. Default: by cross-validation.", low=1e-9, high=1e12
    )
    fusion: float | None = option(
        None, "Draws the networks together. Give both or neither.", low=0, high=1e12
    )
    fdr: float = option(0.05, "False discovery rate of the selected edges.", low=0, high=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.ridge is None) != (self.fusion is None):
            raise UsageError("Give both --ridge and --fusion, or neither.")
