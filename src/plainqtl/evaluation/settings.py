"""The options of `evaluate`."""

from dataclasses import dataclass
from typing import Literal

from plainqtl.settings import Settings, option


@dataclass(frozen=True)
class EvaluationSettings(Settings):
    """Benchmark"""

    models: list[str] = option(
        [],
        "Models to compare, such as 'cmk,cmk/default,peer/60,svd'. Without a size, it is "
        "cross-validated. Repeatable. Default: every model.",
        metavar="NAME[/SIZE],...",
    )
    held_out: float = option(0.2, "Share of the samples to predict.", low=0.01, high=0.9)
    transform: Literal["rank-normal", "none"] = option(
        "rank-normal", "Per-gene transform, learned from the training samples."
    )
    missing: Literal["error", "drop"] = option(
        "error", "On a missing expression value: stop, or drop the gene."
    )
    curves: bool = option(
        False, "Also measure each model's error against its size and the number of samples."
    )
