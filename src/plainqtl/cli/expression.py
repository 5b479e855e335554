"""The commands that need no genotypes."""

from pathlib import Path
from typing import Annotated

from typer import Option

from plainqtl import options
from plainqtl.cli import arguments
from plainqtl.cli.command import command
from plainqtl.cli.help import Purpose


@command(
    Purpose.EXPRESSION,
    options.IMPUTE_OPTIONS,
    everyday=["method", "leave_out"],
    example="plainqtl impute --expression gaps.bed --out filled.bed.gz",
)
def impute(
    *,
    expression: arguments.Expression,
    panel: Annotated[
        Path | None,
        Option(help="Fill in all other genes, by what select-panel wrote.", metavar="DIR"),
    ] = None,
    out: arguments.OutFile,
) -> None:
    """Fill the missing values of an expression BED.

    Observed values never change.
    """


@command(
    Purpose.EXPRESSION,
    options.EVALUATE_OPTIONS,
    everyday=["models"],
    example="plainqtl evaluate --expression expression.bed.gz --covariates covariates.tsv "
    "--out ranking",
)
def evaluate(
    *,
    expression: arguments.Expression,
    covariates: arguments.Covariates = None,
    out: arguments.OutFolder,
) -> None:
    """Rank the models of hidden confounders on your tissue.

    Each co-expression model is judged by how well it predicts each gene in held-out samples.
    """


@command(
    Purpose.EXPRESSION,
    options.PANEL_OPTIONS,
    everyday=["size", "method", "include", "candidates"],
    example="plainqtl select-panel --expression expression.bed.gz --size 100 --out panel",
)
def select_panel(*, expression: arguments.Expression, out: arguments.OutFolder) -> None:
    """Choose a few genes that predict the others.

    In new samples, measure only those, and fill in the rest with impute --panel.
    """


@command(
    Purpose.EXPRESSION,
    options.NETWORK_OPTIONS,
    everyday=["genes", "fdr"],
    example="plainqtl network --expression liver=liver.bed.gz --expression lung=lung.bed.gz "
    "--genes pathway.txt --out network",
)
def network(
    *,
    expression: Annotated[
        list[str], Option(help="A condition and its BED. Give two or more.", metavar="NAME=FILE")
    ],
    covariates: Annotated[
        list[str] | None,
        Option(help="A condition's known covariates. Repeatable.", metavar="NAME=FILE"),
    ] = None,
    out: arguments.OutFolder,
) -> None:
    """Compare a pathway's network across conditions.

    It gives the partial correlations of the genes in each tissue or condition, and tests where
    they differ. Samples with the same id are taken to be of one donor.
    """
