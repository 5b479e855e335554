"""The options of `impute`. The command line reads them, so nothing here may import numpy."""

from dataclasses import dataclass
from typing import Literal

from plainqtl.errors import UsageError
from plainqtl.settings import Settings, flag, option

TUNED_BY = {
    "conditional": "ridge",
    "knn": "neighbours",
    "fraa": "rank",
    "fraa-clusters": "rank",
    "misspalasso": "penalty",
}
# Each filled value informs all others, whatever its chromosome.
JOINT = ("fraa", "fraa-clusters", "misspa", "misspalasso")


@dataclass(frozen=True)
class ImputeSettings(Settings):
    """Imputing"""

    method: Literal[
        "auto", "mean", "knn", "fraa", "fraa-clusters", "misspa", "misspalasso", "conditional"
    ] = option("auto", "auto: whichever best predicts known values that are hidden from it.")
    leave_out: Literal["gene", "chromosome"] = option(
        "gene", "What must not be used to fill a gene. Before calling eQTLs, give chromosome."
    )
    ridge: float | None = option(
        None, "Shrinkage of conditional. Default: tuned.", low=1e-6, high=1e6
    )
    neighbours: int | None = option(
        None, "Genes that knn averages. Default: tuned.", low=1, high=1_000_000
    )
    rank: int | None = option(
        None, "Rank of fraa or fraa-clusters, besides the mean. Default: tuned.", low=1
    )
    penalty: float | None = option(
        None, "Lasso penalty of misspalasso, per sample. Default: tuned.", low=1e-4, high=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in dict.fromkeys(TUNED_BY.values()):
            if getattr(self, name) is not None and TUNED_BY.get(self.method) != name:
                methods = " or ".join(method for method in TUNED_BY if TUNED_BY[method] == name)
                raise UsageError(
                    f"{flag(name)} is for --method {methods}; the method here is {self.method}."
                )
        if self.leave_out == "chromosome" and self.method in JOINT:
            raise UsageError(
                f"--method {self.method} fills all genes together, so it cannot leave a "
                "chromosome out. Use --method conditional or knn, or --leave-out gene."
            )

    @property
    def tuning(self) -> float | None:
        """The value given for the method's own option."""
        return getattr(self, TUNED_BY[self.method]) if self.method in TUNED_BY else None
