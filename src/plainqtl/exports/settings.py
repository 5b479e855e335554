"""The options of `export`. `--help` reads this, so it imports no numpy."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from plainqtl.errors import UsageError
from plainqtl.scan.settings import Selection
from plainqtl.settings import Settings, flag, option

_ONLY_FOR = {
    "significant_only": ("tensorqtl", "gtex", "eqtl-catalogue"),
    "build": ("gtex",),
    "window": ("coloc", "susie"),
    "ld_format": ("coloc", "susie"),
    "random_tests": ("mashr",),
    "seed": ("mashr",),
}
_Format = Literal["tensorqtl", "gtex", "eqtl-catalogue", "coloc", "susie", "mashr", "expression"]


@dataclass(frozen=True)
class ExportSettings(Settings):
    """Export"""

    format: _Format = option(
        "tensorqtl",
        "The layout: tensorqtl, gtex, eqtl-catalogue, mashr, expression, or coloc and susie, which "
        "are the same: each gene's statistics and LD.",
        metavar="NAME",
    )
    prefix: str | None = option(
        None, "The start of each file's name. Default: DIR's name, or mashr.", metavar="NAME"
    )
    gene: list[str] = option([], "Export this gene, by id or name. Repeatable.", metavar="ID")
    genes: Path | None = option(
        None, "Export the genes listed here, one a line.", metavar="FILE", holds="ids"
    )
    egenes: bool = option(False, "Export the eGenes of the weighted test.")
    region: str | None = option(
        None, "Export the genes whose BED start lies here.", metavar="CHROM[:START-END]"
    )
    significant_only: bool = option(False, "Leave out the pairs that are not significant.")
    build: str | None = option(
        None, "gtex: name variants CHROM_POS_REF_ALT_BUILD, such as with b38.", metavar="BUILD"
    )
    window: int | None = option(
        None, "coloc, susie: bases on each side of the gene. Default: the run's.", low=0
    )
    ld_format: Literal["text", "npy"] = option(
        "text", "coloc, susie: the LD matrix as gzipped text, or as NumPy's float32."
    )
    random_tests: int = option(20_000, "mashr: how many tests to draw at random.", low=1)
    seed: int = option(0, "mashr: the seed of that draw.", low=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        Selection(region=self.region)
        for name, formats in _ONLY_FOR.items():
            if getattr(self, name) != getattr(ExportSettings, name) and self.format not in formats:
                raise UsageError(f"{flag(name)} is only for --format {', '.join(formats)}.")
        if self.prefix is not None and not re.fullmatch(r"\w[\w.+-]{0,99}", self.prefix):
            raise UsageError(
                f"--prefix must be a plain name of letters, digits and ._+-, not {self.prefix!r}. "
                "The folder is given by --out."
            )
        if self.with_ld and not self.chooses_genes:
            raise UsageError(
                f"--format {self.format} writes an LD matrix for each gene. Choose the genes with "
                "--egenes, --gene, --genes or --region."
            )

    @property
    def chooses_genes(self) -> bool:
        return bool(self.gene or self.genes or self.egenes or self.region)

    @property
    def with_ld(self) -> bool:
        return self.format in ("coloc", "susie")
