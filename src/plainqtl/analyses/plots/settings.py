"""The options of `plot`."""

from dataclasses import dataclass
from typing import Literal

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class PlotSettings(Settings):
    """Plot"""

    zoom: int | None = option(
        None, "Show only this many bases on each side of the marked variant.", low=1
    )
    interaction: bool = option(
        False, "Mark the variant of the best interaction, and show its effect by the variable."
    )
    plot_format: Literal["png", "pdf", "svg"] = option("png", "Of files that --out does not name.")
