"""The commands that ask more about the eGenes of a finished run."""

from pathlib import Path
from typing import Annotated

from typer import Option

from plainqtl import options
from plainqtl.cli import arguments
from plainqtl.cli.command import command
from plainqtl.cli.help import Purpose

Merge = Annotated[
    list[Path] | None, Option(help="Join the chunks: their folder, or each file.", metavar="PATH")
]
OtherFolder = Annotated[
    Path | None, Option(help="The folder to write. Default: the run's.", metavar="DIR")
]


@command(
    Purpose.FOLLOW_UP,
    options.INDEPENDENT_OPTIONS,
    example="plainqtl call-independent results",
)
def call_independent(
    results: arguments.Results,
    *,
    genotypes: arguments.RunGenotypes = None,
    out: Annotated[
        Path | None, Option(help="Default: DIR/independent.parquet.", metavar="FILE")
    ] = None,
    merge: Merge = None,
) -> None:
    """Find each eGene's conditionally independent signals."""


@command(
    Purpose.FOLLOW_UP,
    options.FINE_MAP_OPTIONS,
    everyday=["gene", "prior"],
    example="plainqtl fine-map results",
)
def fine_map(
    results: arguments.Results,
    *,
    out: OtherFolder = None,
    genotypes: arguments.RunGenotypes = None,
    merge: Merge = None,
) -> None:
    """Find the variants that may be causal.

    It gives each eGene's credible sets, and each variant's probability (PIP), by SuSiE.
    """


@command(
    Purpose.FOLLOW_UP,
    options.COLOC_OPTIONS,
    everyday=["gwas", "gene"],
    example="plainqtl coloc results --gwas trait.tsv.gz --out coloc",
)
def coloc(
    results: arguments.Results,
    *,
    out: arguments.OutFolder,
    genotypes: arguments.RunGenotypes = None,
    merge: Merge = None,
) -> None:
    """Find the eGenes that share a causal variant with a GWAS.

    Run fine-map first, and each of a gene's signals is tried too. Then open coloc.html.
    """


@command(
    Purpose.FOLLOW_UP,
    options.FOLD_CHANGE_OPTIONS,
    everyday=["counts", "gene"],
    example="plainqtl fold-change results --counts counts.gct.gz",
)
def fold_change(
    results: arguments.Results,
    *,
    out: OtherFolder = None,
    genotypes: arguments.RunGenotypes = None,
    merge: Merge = None,
) -> None:
    """Estimate allelic fold changes from read counts."""


@command(
    Purpose.FOLLOW_UP,
    options.PREDICTION_OPTIONS,
    everyday=["gene"],
    example="plainqtl predict-weights results --out weights",
)
def predict_weights(
    results: arguments.Results,
    *,
    out: arguments.OutFolder,
    genotypes: arguments.RunGenotypes = None,
    merge: Merge = None,
) -> None:
    """Fit weights that predict expression, for a TWAS.

    It also writes the PredictDB files that S-PrediXcan reads.
    """
