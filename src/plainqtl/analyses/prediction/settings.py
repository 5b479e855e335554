"""The options of `predict-weights`."""

from dataclasses import dataclass

from plainqtl.errors import UsageError
from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class PredictionSettings(Settings):
    """Prediction"""

    max_variants: int = option(50, "The most variants in a gene's predictor.", low=1, high=1000)
    folds: int = option(5, "Folds of the cross-validation; 0 for none.", low=0, high=50)
    build: str | None = option(
        None, "End the database's varID with this, as in chr1_100_A_G_b38.", metavar="BUILD"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.folds == 1:
            raise UsageError("--folds must be 0, or 2 or more.")
