"""The options of `fine-map`."""

from dataclasses import dataclass

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class SetSettings(Settings):
    """Signals"""

    coverage: float = option(
        0.95, "The chance that a credible set holds its causal variant.", low=0.01, high=0.9999
    )
    min_purity: float = option(
        0.5, "Keep a set only if all its variants are correlated by this much (|r|).", low=0, high=1
    )
