"""The options of `normalize`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from plainqtl.settings import Settings, option

if TYPE_CHECKING:
    import numpy as np


@dataclass(frozen=True)
class NormalizeSettings(Settings):
    """Normalising"""

    min_reads: float = option(6.0, "Reads that a gene needs in enough samples.", low=0)
    min_tpm: float = option(0.1, "TPM that a gene needs in enough samples, with --tpm.", low=0)
    min_sample_share: float = option(0.2, "The share of samples that is enough.", low=0, high=1)
    cells: Path | None = option(
        None,
        "For a pseudobulk: each sample's number of cells. Their logarithm is written beside the "
        "BED, as a covariate.",
        metavar="FILE",
    )
    min_cells: int = option(10, "Cells that a sample needs, with --cells.", low=1)
    transform: Literal["rank-normal", "log-cpm"] = option(
        "rank-normal",
        "Each gene's ranks as normal scores, or log2 counts per million, which keep fold changes.",
    )
    keep_sample_ids: bool = option(False, "Do not shorten GTEx's sample ids to donor ids.")
    layout: Literal["fastqtl", "qtltools"] = option(
        "fastqtl", "Four leading columns (also for tensorQTL), or six with the strand."
    )

    def is_often(self, passes: "np.ndarray") -> "np.ndarray":
        """Which rows pass in enough of the samples."""
        return passes.sum(axis=1) >= self.min_sample_share * passes.shape[1] - 1e-9
