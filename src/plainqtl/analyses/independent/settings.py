"""The options of `call-independent`."""

from dataclasses import dataclass

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class IndependentSettings(Settings):
    """Signals"""

    per_phenotype: bool = option(
        False, "In a run with groups: search each significant phenotype alone, not each group."
    )
